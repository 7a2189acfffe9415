from concurrent.futures import Future
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from sagdb.game import AlertType, Scheme, SolverError
from sagdb.game.decider import Decider, Purse, Stake
from sagdb.game.forecast import BINS, Forecast, is_day_off
from sagdb.game.planner import FALLBACK, Planner, Terms
from sagdb.game.signal import choose_signal, scheme_in_effect
from tests.game.games import MEANS, paper_types

TYPE = AlertType("t", 100, -400, -2000, 400, audit_cost=2)
SCHEME = Scheme(0.1, 0.5, 0, 0.4)


@pytest.mark.parametrize(
    ("warn", "remaining", "draw", "quit_at", "expected"),
    [
        ("optimal", 5, 0.59, None, ("warn", "drawn", 1 / 6)),
        ("optimal", 5, 0.61, None, ("silent", "drawn", 0)),
        ("optimal", 5, None, None, ("none", "unwarnable", 0.1)),
        ("optimal", 0.3, 0.1, None, ("silent", "unfunded", 0.1)),
        ("optimal", 0.1, 0.1, None, ("silent", "unfunded", 0.05)),
        ("optimal", 0, None, None, ("none", "unwarnable", 0)),
        ("optimal", 5, 0.99, 0.15, ("warn", "look-back", 1 / 6)),
        ("optimal", 5, 0.99, 0.3, ("warn", "look-back", 0.3)),
        ("optimal", 0.5, 0.1, 0.3, ("silent", "unfunded", 0.1)),
        ("always", 5, 0.99, None, ("warn", "always", 0.1)),
        ("never", 5, 0.0, 0.3, ("silent", "never", 0.1)),
    ],
)
def test_signal_and_promise(warn, remaining, draw, quit_at, expected):
    signal = choose_signal(replace(TYPE, warn=warn), SCHEME, remaining, draw, quit_at)
    assert signal[:2] == expected[:2]
    assert signal.probability == pytest.approx(expected[2])
    assert signal.charge == pytest.approx(2 * expected[2]) and signal.charge <= remaining


@pytest.mark.parametrize("warn", ["optimal", "always", "never"])
@pytest.mark.parametrize("remaining", [5, 0.3, 0.1])
def test_the_scheme_in_effect_is_what_decisions_add_up_to(warn, remaining):
    alert_type = replace(TYPE, warn=warn)
    signals = [choose_signal(alert_type, SCHEME, remaining, (n + 0.5) / 100) for n in range(100)]
    scheme = scheme_in_effect(alert_type, SCHEME, remaining)
    assert scheme.warn_probability == pytest.approx(np.mean([s.signal == "warn" for s in signals]))
    assert scheme.coverage == pytest.approx(np.mean([s.probability for s in signals]))


def test_a_quit_is_refunded_once_and_charged_again_as_far_as_funds_go():
    purse, stake = Purse(0.0), Stake(0.4, 0.4, "open")
    assert (stake.quit(purse, True), stake.quit(purse, True), purse.remaining) == (0.4, None, 0.4)
    purse.remaining = 0.1
    assert (stake.go_through(purse), stake.go_through(purse), purse.remaining) == (0.1, None, 0)
    assert stake.quit(purse, True) is None


def mornings(totals):
    """Cycles whose alerts all come, evenly, in the first half."""
    counts = np.zeros((len(totals), 1, BINS))
    counts[:, 0, : BINS // 2] = np.array(totals)[:, None] / (BINS // 2)
    return counts


def test_without_history_the_configured_count_is_spread_evenly():
    assert Forecast([100, 0]).expected(0.25) == pytest.approx([75, 0])


def test_history_takes_over_from_the_configured_count():
    found = [Forecast([10], mornings([100] * days)).expected(0)[0] for days in (1, 5, 14)]
    assert 10 < found[0] < found[1] < found[2] == pytest.approx(100)
    assert Forecast([10], mornings([999] * 9 + [100] * 41)).expected(0.25) == pytest.approx([50])


def test_the_count_so_far_corrects_the_rest_only_as_far_as_history_bears_out():
    varying, steady = Forecast([100], mornings([50, 150] * 20)), Forecast([100], mornings([100] * 40))
    assert varying.expected(0.25, seen=75)[0] == pytest.approx(75, abs=1)
    assert varying.expected(0.25, seen=25)[0] == pytest.approx(25, abs=1)
    assert steady.expected(0.25, seen=50) == pytest.approx([50])


def test_a_count_says_nothing_without_history_or_of_the_hours_before_it_began():
    assert Forecast([100]).expected(0.5, seen=0) == pytest.approx([50])
    forecast, terms = Forecast([100], mornings([50, 150] * 20)), Terms((TYPE,), pacing="rollback")
    assert Decider(terms, forecast, counting_from=0.25).planned_for(Purse(5), 0.25) == pytest.approx([50])


def test_spread_counts_on_refunds_only_where_warnings_are_possible():
    decider = Decider(Terms((TYPE,)), Forecast([100]))
    gate, watch = (decider.plan(Purse(20), 0, warnable=warnable).schemes[0].coverage for warnable in (True, False))
    assert gate == pytest.approx(watch * (1 + TYPE.quit_probability))


def test_rollback_holds_a_count_at_its_threshold():
    forecast = Forecast([100, 0.4])
    assert forecast.rollback(0.5, None, 1) == pytest.approx([50, 0.4])
    assert forecast.rollback(1, None, 1) == pytest.approx([1, 0.4])


def test_spread_plans_for_more_than_the_mean_to_the_very_end():
    forecast = Forecast([100], mornings([80, 120] * 20))
    assert forecast.spread(0, 0)[0] == pytest.approx(120, abs=1)
    assert forecast.spread(1, 100)[0] > 3


def test_days_off():
    assert [is_day_off(date(2030, 3, day), [date(2030, 3, 5)]) for day in (3, 4, 5)] == [True, False, True]


class SlowSolver:
    def __init__(self):
        self.tasks = []

    def __call__(self, task):
        self.tasks.append((task, Future()))
        return self.tasks[-1][1]

    def finish(self):
        task, future = self.tasks[-1]
        future.set_result(task())


def test_a_slow_solve_leaves_the_latest_affordable_scheme_in_force():
    solver, types = SlowSolver(), tuple(paper_types())
    planner = Planner(Terms(types, "robust"), solver)
    assert planner.plan(MEANS, 49.5).policy == "sse"
    solver.finish()
    first = planner.plan(MEANS, 49.5)
    shrunk = planner.plan(MEANS, 20)
    planner.plan(MEANS, 10)
    assert (first.policy, shrunk.policy, len(solver.tasks)) == ("robust", "robust", 2)
    cost = sum(t.coverage_price(n) * s.coverage for t, n, s in zip(types, MEANS, shrunk.schemes, strict=True))
    assert cost == pytest.approx(20)
    assert [s.audit_if_warned for s in shrunk.schemes] == pytest.approx([s.audit_if_warned for s in first.schemes])


def test_a_failed_solve_falls_back_to_sse_until_one_succeeds():
    solver = SlowSolver()
    planner = Planner(Terms(tuple(paper_types()), "robust"), solver)
    planner.plan(MEANS, 49.5)
    solver.tasks[0][1].set_exception(SolverError("no"))
    plan = planner.plan(MEANS, 49.5)
    assert (plan.policy, plan.auditor_utility) == (FALLBACK, pytest.approx(-346.1609))
    planner.plan(MEANS, 40)
    solver.finish()
    assert planner.plan(MEANS, 40).policy == "robust"
