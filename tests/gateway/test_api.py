"""The gate over HTTP."""

import json
import uuid

import pytest

from sagdb.errors import SagdbError
from sagdb.gateway import create_app
from tests.gateway.ehr import TOKEN, URL
from tests.support import ORDINARY, VIP


@pytest.fixture
def call(site):
    client = create_app(site.dsn("app"), URL, f"portal:{TOKEN}, lab:{TOKEN[::-1]}").test_client()

    def call(path, body, token=TOKEN, method="POST"):
        data = body if isinstance(body, str) else json.dumps(body)
        return client.open(f"{URL}/v1/{path}", method=method, data=data, headers={"Authorization": f"Bearer {token}"})

    return call


def problem(answer):
    assert answer.mimetype == "application/problem+json" and answer.json["status"] == answer.status_code
    return answer.status_code, answer.json.get("field")


def test_a_warning_is_quit_and_accepted_and_each_access_keeps_its_client(site, call):
    allowed = call("requests", {"actor": 11, "subject": ORDINARY, "context": {"ward": 3}})
    assert allowed.json == {"ticket": None, "outcome": "allow", "message": None}
    with site.workers():
        warned = call("requests", {"actor": "11", "subject": VIP, "action": "print"}).json
    assert (warned["outcome"], warned["message"]) == ("warn", "A VIP. Go on?")
    listed = call("lists", {"actor": 11, "subjects": [VIP, str(ORDINARY), VIP]}, TOKEN[::-1]).json["outcomes"]
    assert [(each["subject"], each["outcome"]) for each in listed] == [
        (VIP, "ask"),
        (str(ORDINARY), "allow"),
        (VIP, "ask"),
    ]
    path = f"requests/{warned['ticket']}/response"
    assert [call(path, {"proceed": go, "reason": "Why"}).json["outcome"] for go in (False, True)] == ["deny", "allow"]
    assert site.sql("SELECT origin, context FROM sagdb.access ORDER BY origin, context") == [
        ("app for lab", None),
        ("app for portal", {"ward": 3}),
        ("app for portal", None),
    ]


def test_bad_input_is_a_problem_that_names_the_field(site, call):
    good, answer = {"actor": 11, "subject": ORDINARY}, f"requests/{uuid.uuid4()}/response"
    pending = f"requests/{site.request(11, VIP)[0]}/response"
    for path, body, expected in [
        ("requests", "{", (400, None)),
        ("requests", "[" * 100_000, (400, None)),
        ("requests", [], (400, None)),
        ("requests", {"actor": 11}, (400, "subject")),
        ("requests", good | {"contxt": {}}, (400, "contxt")),
        *(("requests", good | {"actor": bad}, (400, "actor")) for bad in (True, None, 1.5, [1], "a\0", "\ud800")),
        ("requests", good | {"subject": "é" * 300}, (413, "subject")),
        ("requests", good | {"context": {"a": "x" * 300_000}}, (413, "context")),
        ("requests", good | {"context": {"a": "x" * 2_000_000}}, (413, None)),
        ("requests", '{"actor": 1, "subject": 2, "context": {"a": 1e999}}', (400, "context")),
        ("lists", {"actor": 11, "subjects": [1] * 1001}, (400, "subjects")),
        ("lists", {"actor": 11, "subjects": ["é" * 300]}, (413, "subjects")),
        (answer, {"proceed": "yes"}, (400, "proceed")),
        (answer, {"proceed": True}, (404, "ticket")),
        (pending, {"proceed": True}, (409, "ticket")),
        (pending, {"proceed": True, "reason": "x" * 40_000}, (413, "reason")),
        ("requests/7/response", {"proceed": True}, (404, "ticket")),
        ("other", good, (404, None)),
    ]:
        assert problem(call(path, body)) == expected, path
    assert problem(call("requests", good, method="PUT")) == (405, None)
    assert site.count("sagdb.access") == 1


def test_the_routes_are_closed_without_a_token_or_the_database(site, call, caplog):
    good = {"actor": 11, "subject": ORDINARY}
    assert [problem(call("requests", good, token)) for token in ("", TOKEN[:-1], "é")] == [(401, None)] * 3
    assert create_app(site.dsn("app"), URL).test_client().post(f"{URL}/v1/requests", json=good).status_code == 401
    for tokens in (TOKEN, "lab:short", f"a:{TOKEN},b:{TOKEN}"):
        with pytest.raises(SagdbError, match="NAME:TOKEN") as refused:
            create_app(site.dsn("app"), URL, tokens)
        assert TOKEN not in str(refused.value)
    site.sql("SELECT sagdb.set_roles('app', '{}')")
    assert problem(call("requests", good)) == (503, None)
    assert problem(call(f"requests/{uuid.uuid4()}/response", {"proceed": True})) == (503, None)
    assert site.count("sagdb.access") == 0 and TOKEN not in caplog.text
