"""A server that vanishes without closing its connections."""

import asyncio
import logging
import threading
from concurrent.futures import Future, ThreadPoolExecutor

import pytest

from sagdb import AsyncGate, Gate, GateError
from sagdb.worker import Worker, service
from tests.faults.relay import Relay
from tests.support import ORDINARY, VIP, eventually

WAITING = "SELECT count(*) FROM pg_stat_activity WHERE usename = 'app' AND wait_event_type = 'Lock'"


def bounded(work):
    """The limit only ends a test that would hang."""
    future = Future()

    def run():
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future.result(20)


class OnALoop:
    """An AsyncGate behind Gate's methods, with a new event loop for every call."""

    def __init__(self, *arguments, **options):
        self._gate = AsyncGate(*arguments, **options)

    def request(self, *arguments):
        return asyncio.run(self._gate.request(*arguments))

    def close(self):
        asyncio.run(self._gate.close())


both = pytest.mark.parametrize("kind", [Gate, OnALoop], ids=["sync", "async"])


@pytest.fixture
def relay(site):
    with Relay(site) as running:
        yield running


@both
def test_a_call_is_tried_again_however_many_pooled_connections_are_dead(site, relay, kind):
    gate, holder = kind(relay.dsn("app"), timeout=3), site.connect()
    holder.execute("LOCK TABLE sagdb.access")
    with ThreadPoolExecutor(5) as threads:
        calls = [threads.submit(gate.request, 1, ORDINARY) for _ in range(5)]
        eventually(lambda: site.one(WAITING, role="postgres") >= 5)
        holder.rollback()
    assert {call.result().outcome for call in calls} == {"allow"}
    relay.vanish()
    assert bounded(lambda: gate.request(2, ORDINARY)).outcome == "allow"
    assert site.count("sagdb.accesses WHERE actor = '2'") == 1
    gate.close()


@both
def test_a_server_that_stays_away_is_an_error_and_the_gate_works_when_it_is_back(relay, kind):
    gate = kind(relay.dsn("app"), timeout=1, pool_size=1)
    gate.request(1, ORDINARY)
    relay.vanish(for_good=True)
    with pytest.raises(GateError, match="did not answer in time"):
        bounded(lambda: gate.request(1, ORDINARY))
    relay.vanish()
    assert bounded(lambda: gate.request(1, ORDINARY)).outcome == "allow"
    relay.vanish(for_good=True)
    bounded(gate.close)


@both
def test_opening_gives_up_at_the_timeout_whatever_the_connect_timeout(relay, kind):
    relay.vanish(for_good=True)
    with pytest.raises(GateError, match="did not answer in time"):
        bounded(lambda: kind(relay.dsn("app") + " connect_timeout=600", timeout=0.5).request(1, ORDINARY))


@both
def test_a_pending_decision_may_take_longer_than_the_timeout(site, kind):
    site.apply(cycle={"timeout": "1500 ms", "on_timeout": "deny"})
    gate = kind(site.dsn("app"), timeout=1)
    assert bounded(lambda: gate.request(1, VIP)).outcome == "deny"
    gate.close()


def test_calls_that_a_slow_server_did_not_answer_are_cancelled(site):
    holder = site.connect()
    with Gate(site.dsn("app"), timeout=1) as gate:
        holder.execute("LOCK TABLE sagdb.access")
        with pytest.raises(GateError, match="did not answer in time"):
            bounded(lambda: gate.request(1, ORDINARY))
        eventually(lambda: site.one(WAITING, role="postgres") == 0)
    holder.rollback()
    assert site.count("sagdb.accesses") == 0


def test_a_cancelled_task_gives_its_turn_back(site, relay):
    async def visit():
        async with AsyncGate(relay.dsn("app"), pool_size=1) as gate:
            relay.vanish()
            calls = [asyncio.wait_for(gate.request(1, ORDINARY), seconds) for seconds in (0.2, 0.1)]
            ends = await asyncio.gather(*calls, return_exceptions=True)
            return [type(end) for end in ends], (await gate.request(1, ORDINARY)).outcome

    assert bounded(lambda: asyncio.run(visit())) == ([TimeoutError] * 2, "allow")


def test_a_worker_leaves_a_silent_connection(site, relay, monkeypatch, caplog):
    monkeypatch.setattr(service, "_FIRST_LIMIT", 0.8)
    monkeypatch.setattr("sagdb.worker.attending._MARGIN", 0.2)
    monkeypatch.setattr(service.log, "handlers", [caplog.handler])
    with caplog.at_level(logging.INFO, "sagdb.worker"), site.workers(dsn=relay.dsn("worker")):
        relay.vanish()
        ticket, *_ = site.request(1, VIP)
        eventually(lambda: site.decision(ticket)[1] == "warn", 20)
    assert "lost the database; reconnecting" in caplog.messages


def test_a_worker_on_a_silent_server_can_be_stopped(relay, monkeypatch):
    monkeypatch.setattr(service, "_FIRST_LIMIT", 600)
    monkeypatch.setattr("sagdb.worker.attending._STOPPING_PATIENCE", 0.2)
    worker = Worker(relay.dsn("worker"))
    thread = threading.Thread(target=worker.run, daemon=True)
    thread.start()
    assert worker.ready.wait(30)
    relay.vanish(for_good=True)
    worker.stop()
    thread.join(20)
    assert not thread.is_alive()
