import csv
import io
import json
from datetime import timedelta

import numpy as np
import pytest

from sagdb import Gate
from sagdb.config import from_document
from sagdb.db import cycles
from sagdb.deciding.dispatch import Dispatcher
from sagdb.game import Scheme, solve
from sagdb.game.decider import Decider, Purse
from sagdb.game.planner import run_now
from sagdb.simulation import arrivals, compare
from sagdb.simulation.attackers import Attackers
from sagdb.simulation.play import Moment, decide_day, pair_of, would_quit
from sagdb.worker import Worker
from tests.game.games import HOSPITAL, MEANS
from tests.support import DOCUMENT, MORNING, merged, refusal, run_cli, shared_data

PAPERS_PACING = HOSPITAL.with_cycle(pacing="rollback", refund_quits=False)


@pytest.fixture(scope="module")
def days():
    return arrivals.forecasts(HOSPITAL, arrivals.synthetic(HOSPITAL, 141, seed=1), 41)


def best_hour_ratio(days):
    ours, papers = (compare.evaluate(config, "ossp", days, 1) for config in (HOSPITAL, PAPERS_PACING))
    assert ours.by_attacker["best-response"][0] >= papers.by_attacker["best-response"][0]
    return ours.by_attacker["best-hour"][1] / papers.by_attacker["best-hour"][1]


@pytest.mark.slow
def test_waiting_for_the_best_hour_pays_far_less_than_under_rollback(days):
    assert best_hour_ratio(days) <= 0.55


@pytest.mark.slow
def test_the_same_on_real_bursty_arrivals():
    config = HOSPITAL.with_cycle(timezone="Europe/Amsterdam")
    real = arrivals.from_file(config, str(shared_data("arrivals/bpic2012.csv")), seed=1)
    assert sum(len(day.alerts) for day in real) == 51828
    assert best_hour_ratio(arrivals.forecasts(config, real[:91], 41)) <= 0.7


@pytest.mark.slow
def test_robust_cuts_the_worst_types_loss_sevenfold(days):
    ossp, robust = (compare.evaluate(HOSPITAL, policy, days[:4], 1).summary for policy in ("ossp", "robust"))
    assert ossp["worst_type"] == "household"
    assert ossp["worst_type_utility"] / robust["worst_type_utility"] >= 7


def test_attackers_against_a_known_plan():
    plan = solve(HOSPITAL.terms.types, MEANS, 49.5)
    attackers = Attackers(HOSPITAL, [Moment(list(plan.schemes), MEANS)])
    assert np.ravel(attackers.best_response()) == pytest.approx([-165.1939, 141.5723], abs=1e-3)
    assert np.ravel(attackers.fixed_type(6)) == pytest.approx([-1762.2, 141.57], abs=0.1)
    assert attackers.quantal(0).attacker[0] == pytest.approx(141.5723 * 7 / 8, abs=1e-3)
    # Warned 64.6% of the time, he retries. Alone he meets the whole reserve of 0.5; beside six others, a seventh.
    assert attackers.quit_and_retry().attacker[0] == pytest.approx(141.57 + 0.646069 * (400 - 2000) / 2, abs=0.1)
    assert attackers.quit_and_retry(6).attacker[0] == pytest.approx(141.57 + 0.646069 * (400 - 2400 / 14), abs=0.1)
    assert attackers.retrying(6) == pytest.approx([1, 1 / 14, 7 / 6])
    deterred = Attackers(HOSPITAL.with_cycle(reserve=7 / 6 / 50), [Moment(list(plan.schemes), MEANS)])
    assert deterred.quit_and_retry(6).attacker == pytest.approx(deterred.best_response().attacker)


def test_a_bluff_is_called_and_certain_audit_deters():
    bluff = Attackers(HOSPITAL, [Moment([Scheme(0, 1, 0, 0)] * 7, [0] * 7)]).best_response()
    certain = Attackers(HOSPITAL, [Moment([Scheme.unsignaled(1)] * 7, MEANS)]).best_response()
    assert (np.ravel(bluff).tolist(), np.ravel(certain).tolist()) == ([-2000, 800], [0, 0])


TARGETED = {"policy": "targeted", "min_audit": 0.02, "max_warnings": 127}


@pytest.mark.parametrize("cycle", [{}, {"pacing": "rollback"}, TARGETED], ids=["spread", "rollback", "targeted"])
@pytest.mark.slow
def test_a_day_through_postgresql_and_the_worker_equals_the_simulator(bare, cycle, monkeypatch):
    if cycle is TARGETED:
        # A worker solves numerical plans in the background, and also when idle, so when a new plan takes over depends
        # on timing. Here it solves at the alerts only, and waits for the result, as the simulator does.
        monkeypatch.setattr(Worker, "_solve_aside", staticmethod(run_now))
        monkeypatch.setattr(Dispatcher, "prepare", lambda self: cycles.find(self.conn))
    names = [spec.name for spec in HOSPITAL.types]
    changes = {
        "cycle": {"budget": 50, "weekend": []} | cycle,
        "rules": {"name": None, "vip": None} | {name: {"when": f"access.action = '{name}'"} for name in names},
        "types": {"family": None, "vip": None} | {n: HOSPITAL.document["types"][n] | {"rules": [n]} for n in names},
    }
    config, midnight = from_document(merged(DOCUMENT, changes)), MORNING.replace(hour=0)
    *past, today = arrivals.synthetic(config, 6, seed=5)
    bare.sql("INSERT INTO staff SELECT generate_series(21, 1000)")
    site = bare.configure(at=midnight, **changes)
    lines = [
        f"{number + 1},1,{midnight + timedelta(days=age + at)},{names[index]}\n"
        for age, day in enumerate(past, start=-len(past))
        for number, (at, index) in enumerate(day.alerts)
    ]
    site.json("import", "-", stdin="actor,subject,at,action\n" + "".join(lines))
    secret = site.one("SELECT secret FROM sagdb.secret")

    with site.workers(), Gate(site.dsn("app")) as gate:
        for number, (at, index) in enumerate(today.alerts):
            site.set_clock(midnight + timedelta(days=at))
            decision = gate.request(*pair_of(number), action=names[index])
            if decision.outcome == "warn":
                gate.respond(decision.ticket, not would_quit(secret, number, 0.186))
        site.drained()

    ((_, forecast),), purse = arrivals.forecasts(config, [*past, today], len(past)), Purse(49.5)
    simulated = list(decide_day(Decider(config.terms, forecast), purse, today, secret))
    live = site.alerts()
    assert [(a["signal"], a["response"] == "quit") for a in live] == [(r.signal.signal, q) for r, q in simulated]
    assert [a["audit_probability"] for a in live] == pytest.approx([r.signal.probability for r, _ in simulated])
    assert site.one("SELECT remaining FROM sagdb.cycles") == pytest.approx(purse.remaining)
    assert any(quits for _, quits in simulated)
    assert min(a["audit_probability"] for a in live) >= config.cycle.min_audit - 1e-9


def test_simulate_compares_every_policy_and_attacker_repeatably(tmp_path):
    result = run_cli("simulate", "--days", 1, "--format", "csv", "--plot", tmp_path / "day.png")
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    policies = {"ossp", "sse", "robust", "targeted", "offline-sse", "uniform-silent", "uniform-warn"}
    assert {(row["policy"], row["attacker"]) for row in rows} == {(p, a) for p in policies for a in compare.ATTACKERS}
    assert (tmp_path / "day.png").read_bytes().startswith(b"\x89PNG") and "synthetic" in result.stderr
    again = run_cli("simulate", "--days", 1, "--format", "csv", "--policy", "ossp", "--policy", "targeted").stdout
    assert set(again.splitlines()) < set(result.stdout.splitlines())
    assert "household" in run_cli("simulate", "--days", 1, "--policy", "ossp", "--attacker", "quantal").stdout


def test_simulate_on_a_file_with_types(tmp_path):
    lines = [f"2030-03-{day:02} {hour:02}:00;household\n" for day in (4, 5, 7) for hour in range(24)]
    (tmp_path / "a.csv").write_text("When;Type\n" + "".join(lines))
    days = arrivals.from_file(HOSPITAL, str(tmp_path / "a.csv"), 1)
    assert [len(day.alerts) for day in days] == [24, 24, 0, 24] and days[0].alerts[12] == (0.5, 6)
    assert "3 real days, 48 alerts" in run_cli("simulate", "--arrivals", tmp_path / "a.csv", "--policy", "ossp").stderr
    (tmp_path / "a.csv").write_text("at,type\n2030-03-04,houshold\n")
    assert "line 2: 'houshold' is no configured type" in refusal(run_cli("simulate", "--arrivals", tmp_path / "a.csv"))


def test_simulate_on_the_databases_history(site):
    assert "sagdb import" in refusal(site.cli("simulate", "--history", role="auditor"))
    lines = [f"1,{subject},2030-03-0{day} 10:00\n" for day in (1, 2, 3) for subject in range(1, 11)]
    site.json("import", "-", stdin="actor,subject,at\n" + "".join(lines))
    (row,) = site.json("simulate", "--history", "--policy", "uniform-warn", "--attacker", "quantal", role="auditor")
    assert row["warnings"] == 10


@pytest.mark.slow
def test_the_papers_tables():
    result = run_cli("simulate", "--paper", "--format", "json")
    rows = json.loads(result.stdout)
    assert [row["table"] for row in rows] == ["gain"] * 18 + ["utility"] * 6 and "synthetic" in result.stderr
    gains = [
        row["percent"] for row in rows if row["table"] == "gain" and (row["quit_loss"], row["reserve"]) == (-1, 0.01)
    ]
    # An independent simulation of the same protocol gave 25%, 53% and 82%.
    assert gains == pytest.approx([25, 53, 82], abs=8)


def test_the_budget_sweep(tmp_path):
    rows = json.loads(run_cli("simulate", "--sweep", "--policy", "ossp", "--format", "json").stdout)
    utilities = [row["auditor_utility"] for row in rows]
    assert utilities == sorted(utilities) and utilities[-1] == rows[-1]["warnings"] == 0
    assert "Spending 72.1 deters" in run_cli("simulate", "--sweep", "--plot", tmp_path / "s.svg").stdout
