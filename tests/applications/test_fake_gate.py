"""The stand-ins behave as the gates do."""

import asyncio
import inspect

import pytest

from sagdb import AsyncGate, Gate, GateError
from sagdb.testing import AsyncFakeGate, FakeGate
from tests.support import ORDINARY, VIP


def story(gate):
    told = [gate.request(11, ORDINARY), gate.request_list(11, (s for s in (VIP, str(ORDINARY), None)))]
    warned = gate.request(11, VIP, "read", {"screen": "chart"})
    told += [warned, gate.respond(warned.ticket, False), gate.respond(warned.ticket, False), gate.request("11", VIP)]
    told += [gate.respond(str(warned.ticket), True, "On call"), gate.respond(warned.ticket, False)]
    told += [gate.request(11, VIP), gate.request_list(11, [VIP]), gate.request_list(11, [])]
    told += [gate.request_list(None, [ORDINARY]), gate.request_list(11, [float(ORDINARY)])]
    for wrong in (
        lambda: gate.respond(None, True),
        lambda: gate.request(11, "9" * 513),
        lambda: gate.request(11, VIP, context={"x": float("nan")}),
        lambda: gate.request_list(11, "1500"),
        lambda: gate.request_list(11, 1500),
        lambda: gate.request_list(11, [[1500]]),
        lambda: gate.respond(warned.ticket, None),
        lambda: gate.request(11, "\0"),
        lambda: gate.request(11, VIP, "\ud800"),
        lambda: gate.request_list(11, ["\0", ORDINARY]),
        lambda: gate.request_list(11, range(1001)),
        lambda: gate.close() or gate.request(11, VIP),
    ):
        with pytest.raises(GateError) as refused:
            wrong()
        told.append(str(refused.value).split(";")[0].replace("None", "NULL"))
    return [(t.ticket is None, t.outcome, t.message) if hasattr(t, "ticket") else t for t in told]


def test_the_fake_tells_the_same_story(site, monkeypatch):
    with site.workers(), Gate(site.dsn("app")) as gate:
        real = story(gate)
    assert real[1] == {VIP: "ask", str(ORDINARY): "allow", None: "ask"}
    monkeypatch.setenv("SAGDB_DSN", site.dsn("app"))
    with FakeGate() as fake:
        fake.warn(11, VIP, "A VIP. Go on?")
        assert story(fake) == real
    logged = site.sql("SELECT actor, subject, action, context FROM sagdb.access ORDER BY access_id")
    assert [(str(r.actor), str(int(r.subject)), r.action, r.context) for r in fake.requests] == logged
    assert [r[2:] for r in fake.responses] == site.sql(
        "SELECT proceed, reason FROM sagdb.response ORDER BY response_id"
    )


def test_a_character_that_cannot_be_stored_is_replaced(site):
    odd, stored = "a\0 \\u0000 \\\0 \udc00\ud800 \U0001f600", "a\ufffd \\u0000 \\\ufffd \ufffd\ufffd \U0001f600"
    fake = FakeGate()
    fake.warn(11, VIP)
    with site.workers(), Gate(site.dsn("app")) as real:
        for gate in (real, fake):
            ticket = gate.request(11, VIP, context={odd: [{"note": odd}, ValueError(odd)]}).ticket
            assert gate.respond(ticket, True, odd).outcome == "allow"
    context = {stored: [{"note": stored}, stored]}
    assert site.one("SELECT context FROM sagdb.access") == fake.requests[0].context == context
    assert site.one("SELECT reason FROM sagdb.response") == fake.responses[0].reason == stored


def test_the_asynchronous_ones_list_alike(site):
    async def listed(gate):
        async with gate:
            return await gate.request_list(11, [VIP, ORDINARY]), (await gate.request(11, ORDINARY)).outcome

    fake = AsyncFakeGate()
    fake.deny(11, VIP)
    expected = ({VIP: "ask", ORDINARY: "allow"}, "allow")
    assert asyncio.run(listed(fake)) == asyncio.run(listed(AsyncGate(site.dsn("app")))) == expected


def test_a_denial_takes_no_answer():
    fake = FakeGate()
    fake.deny(1, 2)
    assert (fake.respond(fake.request(1, 2).ticket, True).outcome, fake.responses) == ("deny", [])


@pytest.mark.parametrize(("real", "fake"), [(Gate, FakeGate), (AsyncGate, AsyncFakeGate)])
def test_they_have_the_same_methods(real, fake):
    for name, method in inspect.getmembers(real, inspect.isfunction):
        if name.startswith("__") or not name.startswith("_"):
            assert inspect.signature(getattr(fake, name)) == inspect.signature(method)
            assert inspect.iscoroutinefunction(getattr(fake, name)) == inspect.iscoroutinefunction(method)
