"""CDS Hooks: views of a chart, cards and feedback."""

from datetime import timedelta

import pytest

from tests.gateway.ehr import ACCESS_TOKEN, URL, Ehr, Signer, jwks, view
from tests.mail.post import NOTICES, add_addresses
from tests.support import MORNING, ORDINARY, PROTECT, VIP, merged, refusal

HOOKS = merged(NOTICES, {"cds_hooks": {}})


def with_hooks(site):
    add_addresses(site)
    site.configure(**HOOKS, protect=PROTECT)


@pytest.fixture
def site(prepared):
    return prepared(with_hooks)


@pytest.fixture
def ehr(site, tmp_path):
    (keys := tmp_path / "jwks.json").write_text(jwks(signer := Signer()))
    return Ehr(site, keys, signer)


def test_a_view_is_an_unwarnable_access_with_one_card_and_no_mail(site, ehr, post):
    assert [service["id"] for service in ehr.call().json["services"]] == ["sagdb"]
    assert ehr.cards(11, ORDINARY) == [] == ehr.cards(11, VIP)
    (card,) = ehr.cards(1, 777)
    assert len(card["summary"]) < 140 and all(card.values()) and "name" not in card["detail"]
    assert ehr.cards("PractitionerRole/1", "Patient/777") == []
    site.work()
    assert ehr.cards(1, 777) == [] == ehr.cards("Patient/2", 777) == ehr.cards("https://x.example/RelatedPerson/2", 777)
    assert site.sql("SELECT DISTINCT signal, outcome, source FROM sagdb.alert") == [("none", "allow", "cds")]
    assert site.sql("SELECT count(*), min(origin) FROM sagdb.accesses") == [(5, "app for https://ehr.hospital.example")]
    assert site.count("sagdb.permit") == site.count("sagdb.request") == 0
    site.close()
    site.apply(**merged(HOOKS, {"cycle": {"notice_every": "1 hour"}}))
    site.set_clock(MORNING + timedelta(hours=20))
    site.log((1, 777), (2, 777))
    site.work()
    assert post.recipients() == ["office", "staff2"] and site.count("sagdb.alert WHERE actor = '1'") == 2
    assert site.problems() == []


def test_no_card_goes_to_a_user_under_inquiry(site, ehr):
    site.sql("SELECT sagdb.open_case('1', '1500', 'A complaint')")
    assert ehr.cards(1, 777) == [] and len(ehr.cards(2, 777)) == 1


def test_feedback_is_a_reply_on_the_case_once(site, ehr):
    first, second = (ehr.cards(actor, 777)[0]["uuid"] for actor in (1, 2))
    said = {"reason": {"code": "care", "system": "urn:sagdb:reason"}, "userComment": "On my\0 ward"}
    batch = [{"card": first, "outcome": "overridden", "overrideReason": said}] * 2 + [{"card": "unknown"}]
    assert [ehr.call("/sagdb/feedback", {"feedback": batch}).status_code for _ in range(2)] == [200, 200]
    mixed = [{"card": 7}, {"card": second.upper(), "overrideReasons": {"reason": {"code": "x", "display": "Cover"}}}]
    assert ehr.call("/sagdb/feedback", {"feedback": mixed}).json["field"] == "card"
    replies = site.sql("SELECT text FROM sagdb.reply ORDER BY reply_id")
    assert replies == [("I am caring for this patient: On my\ufffd ward",), ("Cover",)]
    assert ehr.client.get(f"{URL}/reply/{first}").status_code == 404
    site.close()
    cases = site.json("review", role="auditor")
    assert [case["reply"] for case in cases] == ["received"] * 2
    assert "an answer to the card" in " ".join(site.cli("review", cases[0]["ticket"], role="auditor").stdout.split())


def test_every_card_has_the_same_alphanumeric_topic(ehr):
    first, second = (ehr.cards(actor, 777)[0]["source"]["topic"] for actor in (1, 2))
    assert first == second and first["code"].isalnum() and first["system"]


def test_a_reason_in_epics_extension_is_stored_with_the_comment(site, ehr):
    card = ehr.cards(1, 777)[0]["uuid"]
    category, display, title = (
        f"com.epic.cdshooks.feedback.overrideReason.reason{name}" for name in ("Category", "Display", "Title")
    )
    as_fhir = [{"url": category, "valueString": "3"}, {"url": display, "valueString": "Consult"}]
    shapes = {
        "Covering: Night": {"extension": {category: "3", title: "Cover", display: "Covering"}, "userComment": "Night"},
        "Billing": {"extension": {display: " ", title: "Billing"}},
        "Consult: Asked": [{"extension": as_fhir, "userComment": "Asked"}],
        "Triage": {"reason": {"code": "3"}, "extension": [{title: "Triage"}]},
        "Only this": {"extension": [None, 7, {"url": display}, {title: {}}], "userComment": "Only this"},
        "(no reason given)": {"extension": "other"},
    }
    batch = [{"card": card, "outcome": "overridden", "overrideReasons": shape} for shape in shapes.values()]
    assert ehr.call("/sagdb/feedback", {"feedback": batch}).status_code == 200
    assert [text for (text,) in site.sql("SELECT text FROM sagdb.reply ORDER BY reply_id")] == list(shapes)


def test_keys_come_from_expressions_and_what_does_not_resolve_is_unscreened(site, ehr, caplog):
    hooks = {
        "actor": "hook -> 'prefetch' -> 'user' -> 'key'",
        "subject": "(hook #>> '{prefetch,patient,key}')::integer",
        "prefetch": {"patient": "Patient/{{context.patientId}}"},
    }
    assert ehr.cards("Device/1", 777) == [] == ehr.cards(1, "nobody")
    site.apply(**HOOKS | {"cds_hooks": hooks})
    assert ehr.call().json["services"][0]["prefetch"] == hooks["prefetch"]
    assert len(ehr.cards("Practitioner/e1", "e2", prefetch={"user": {"key": " 1 "}, "patient": {"key": "777"}})) == 1
    assert ehr.cards(2, 778, prefetch={"user": None, "patient": {"key": "Sentinel"}}) == []
    assert site.sql("SELECT (access).actor, (access).subject FROM sagdb.unscreened ORDER BY unscreened_id") == [
        ("Device/1", "777"),
        ("1", "nobody"),
        ("Practitioner/2", "Patient/778"),
    ]
    kept = (
        str(site.sql("SELECT a::text FROM sagdb.access a UNION ALL SELECT u::text FROM sagdb.unscreened u"))
        + caplog.text
    )
    assert "Sentinel" not in kept and ACCESS_TOKEN not in kept
    assert "cds_hooks.actor: column" in refusal(site.run_apply(cds_hooks={"actor": "hok ->> 'a'"}))


def test_bad_calls_are_problems_and_the_section_switches_the_service_on(site, ehr):
    for body, field in [(view(1, 777, hook="order-sign"), "hook"), (view(1, 777, context={}), "context.userId")]:
        answer = ehr.call("/sagdb", body)
        assert (answer.status_code, answer.json["field"]) == (400, field)
    site.apply()
    assert ehr.call().json == {"services": []} and ehr.call("/sagdb", view(1, 777)).status_code == 404
    assert site.count("sagdb.access") == 0
