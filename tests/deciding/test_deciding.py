import random
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from sagdb import Gate
from sagdb.deciding.context import load_context
from sagdb.game import SolverError
from sagdb.game.planner import Terms
from tests.support import MORNING, VIP

DAY = timedelta(days=1)


def remaining(site):
    return site.one("SELECT remaining FROM sagdb.cycles ORDER BY cycle_id DESC LIMIT 1")


def ask_many(site, count, actor=1):
    query = "SELECT sagdb.request_access(%s, n::text) FROM generate_series(1, %s) n"
    site.sql(query, str(actor), count, role="app")


def warned(site):
    """Some alert that was warned by the draw."""
    ask_many(site, 40)
    site.work()
    return site.alerts("signal = 'warn'")[0]


def test_warnings_deter_and_silence_promises_nothing(site):
    ask_many(site, 100)
    site.work()
    promises = {(a["signal"], round(a["audit_probability"], 6)) for a in site.alerts("basis = 'drawn'")}
    assert promises <= {("warn", 0.166667), ("silent", 0)} and ("warn", 0.166667) in promises
    site.check_invariants()


def test_a_flood_never_overdraws_the_budget_and_no_warning_is_a_bluff(site):
    site.apply(cycle={"budget": 1}, types={"family": {"expected_alerts": 5}})
    ask_many(site, 1000)
    site.work()
    assert all(a["audit_probability"] == pytest.approx(1 / 6) for a in site.alerts("signal = 'warn'"))
    assert site.alerts("basis = 'unfunded'")
    site.close()
    site.check_invariants()


def test_a_bulk_load_shares_the_budget_evenly(site):
    site.set_clock(MORNING.replace(hour=23, minute=50))
    site.log(*[(actor, subject) for actor in (1, 2) for subject in range(1, 1001)])
    site.work()
    promises = [a["audit_probability"] for a in site.alerts()]
    assert min(promises) > 0 and sorted(promises)[100] > 0.8 * max(promises)


@pytest.mark.parametrize("refund", [True, False])
def test_a_quit_and_a_return(site, refund):
    site.apply(cycle={"refund_quits": refund})
    alert = warned(site)
    before = remaining(site)
    site.respond(alert["ticket"], False)
    site.work()
    assert remaining(site) == pytest.approx(before + refund * alert["audit_probability"])
    assert site.request(1, alert["subject"])[1] == "warn"
    site.respond(alert["ticket"], True)
    site.work()
    assert remaining(site) == pytest.approx(before)
    site.check_invariants()


def test_a_quitter_is_warned_again_for_30_days(site):
    alert = warned(site)
    site.respond(alert["ticket"], False)
    site.apply(cycle={"policy": "sse"})
    found = []
    for days in (29, 31):
        site.set_clock(MORNING + days * DAY)
        found.append(site.decided(1, alert["subject"])[1])
    assert found == ["warn", "allow"]
    assert site.alerts("basis = 'look-back'")[0]["audit_probability"] == pytest.approx(1 / 6)


def test_those_who_wait_go_before_a_bulk_load(site):
    site.log(*[(1, subject) for subject in range(1, 101)])
    site.request(2, VIP)
    site.work()
    assert site.one("SELECT actor FROM sagdb.alert WHERE step = 1") == "2"


@pytest.mark.thorough
def test_4_workers_and_8_clients_keep_every_invariant(site):
    site.apply(cycle={"budget": 8, "timeout": "40 ms"})

    def client(seed):
        chance, seen, writer = random.Random(seed), [], site.connect("app", autocommit=True)
        with Gate(site.dsn("app"), pool_size=1) as gate:
            for _ in range(60):
                actor, subject = chance.randint(1, 5), chance.choice([VIP, *range(1, 60)])
                if chance.random() < 0.2:
                    site.log((actor, subject), conn=writer)
                    continue
                decision = gate.request(actor, subject)
                seen.append(((actor, subject), decision.ticket))
                if decision.outcome == "warn":
                    gate.respond(decision.ticket, chance.random() < 0.6)
        return seen

    with site.workers(4, batch_size=7), ThreadPoolExecutor(8) as pool:
        clients = [pool.submit(client, seed) for seed in range(8)]
        while not all(each.done() for each in clients):
            site.check_invariants()
        tickets = {item for each in clients for item in each.result()}
        site.drained()
    assert len(tickets) == len(dict(tickets))
    assert site.count("sagdb.accesses") == 480
    assert len(site.alerts()) == site.count("(SELECT DISTINCT actor, subject FROM sagdb.accesses) pairs")
    assert site.count("sagdb.answer w JOIN sagdb.alert a USING (ticket) WHERE timed_out AND signal <> 'none'") == 0
    site.close()
    site.check_invariants()
    assert site.problems() == []


@pytest.mark.many_cases
@pytest.mark.parametrize("settings", [{"policy": "robust"}, {"policy": "bayesian"}, {"margin": 0.2, "attacks": 2}])
def test_numerical_policies_in_the_worker(site, settings):
    payoffs = {"family": {"attacker_caught": -3000, "attacker_missed": 300}}
    site.apply(
        cycle={"budget": 12, **settings}, profiles={"bold": {"prior": 0.6}, "shy": {"prior": 0.4, "payoffs": payoffs}}
    )
    ask_many(site, 40)
    site.work()
    assert {a["policy"] for a in site.alerts()} == {settings.get("policy", "ossp")}
    assert site.alerts("signal = 'warn'")[0]["audit_probability"] >= 1 / 6 * (1 + settings.get("margin", 0)) - 1e-6
    site.close()
    assert site.problems() == []


def test_a_slow_solve_holds_up_no_request(site, monkeypatch):
    site.apply(cycle={"policy": "robust"})
    release, real = threading.Event(), Terms.solve
    monkeypatch.setattr(Terms, "solve", lambda *arguments: release.wait(60) and real(*arguments))
    with site.workers(), Gate(site.dsn("app")) as gate:
        assert gate.request(1, 1).outcome == "allow"
        release.set()
    assert [(a["signal"], a["policy"]) for a in site.alerts()] == [("silent", "sse")]


def test_a_solver_failure_falls_back_to_sse_and_shows(site, monkeypatch):
    def fail(*_):
        raise SolverError("no optimum")

    site.apply(cycle={"policy": "robust"})
    monkeypatch.setattr(Terms, "solve", fail)
    assert site.decided(1, 1)[1] == "allow"
    assert site.json("status", role="auditor")[0]["solver_fallbacks"] == 1
    assert "fallback to sse" in site.cli("status").stdout


@pytest.mark.parametrize(
    "damage", ["type = 'gone'", "actor = (SELECT string_agg(md5(n::text), '') FROM generate_series(1, 500) n)"]
)
def test_an_undecidable_alert_is_set_aside_and_blocks_nothing(site, damage):
    ask_many(site, 20)
    site.sql(f"UPDATE sagdb.queue SET {damage} WHERE subject = '7'")
    assert site.work() == 19
    assert "was set aside" in site.findings("fail")
    assert site.close() == [1]
    site.sql("UPDATE sagdb.queue SET type = 'family', actor = '1'")
    assert (site.work(), site.findings("fail")) == (1, "")


def test_the_forecast_learns_from_like_cycles(site):
    site.apply(cycle={"holidays": ["2030-03-27"]}, types={"family": {"expected_alerts": 10}})
    for days in range(1, 22):
        moment = MORNING + days * DAY
        site.set_clock(moment)
        site.log(*[(1, subject) for subject in range(1, 4 if moment.weekday() >= 5 else 41)])
    site.work()
    expected = []
    for days in (22, 23):
        site.set_clock(MORNING + days * DAY)
        site.work()
        forecast = load_context(site.conn("worker"), days + 1, None).decider.forecast
        expected.append((forecast.expected(0.3)[0], forecast.expected(0.5)[0]))
    (holiday, _), working_day = expected
    assert 3 < holiday < 5 and working_day == (40, 0)
