"""Alerts that cannot be warned, on the paper's seven types."""

from concurrent.futures import Future

import pytest

from sagdb.game import POLICIES, GameError, solve
from sagdb.game.decider import Decider, Purse
from sagdb.game.forecast import Forecast
from sagdb.game.planner import Planner, Terms, run_now
from sagdb.game.population import population_utility
from tests.game.games import MEANS, paper_types


def cost(types, plan, expected=MEANS):
    rows = zip(types, expected, plan.schemes, plan.unwarnable_audit, strict=True)
    return sum(
        t.coverage_price(share * count) * audit
        for t, count, scheme, unwarnable in rows
        for share, audit in ((t.reach, scheme.coverage), (1 - t.reach, unwarnable))
        if share
    )


@pytest.mark.parametrize(
    ("reach", "ignoring", "knowing"),
    [(1, -167.2, -167.2), (0.5, -292.4, -261.9), (0.2, -367.5, -333.5), (0, -417.6, -381.2)],
)
def test_the_values_of_ignoring_and_of_knowing_the_reach(reach, ignoring, knowing):
    types = paper_types(reach=reach)
    blind, plan = (solve(kinds, MEANS, 49.5, "targeted", min_audit=0.02) for kinds in (paper_types(), types))
    assert population_utility(types, MEANS, blind.schemes) == pytest.approx(ignoring, rel=0.02)
    scored = population_utility(types, MEANS, plan.schemes, unwarnable=plan.unwarnable_audit)
    assert scored == pytest.approx(knowing, rel=0.02) and plan.auditor_utility == pytest.approx(scored)
    assert cost(types, plan) <= 49.5 + 1e-6 and min(plan.unwarnable_audit) >= 0.02 - 1e-9


@pytest.mark.parametrize("policy", [policy for policy in POLICIES if policy != "targeted"])
def test_other_policies_plan_as_before_and_promise_the_coverage(policy):
    plan = solve(paper_types(reach=0.3), MEANS, 49.5, policy)
    assert plan == solve(paper_types(), MEANS, 49.5, policy)
    assert plan.unwarnable_audit == tuple(scheme.coverage for scheme in plan.schemes)


def test_the_cap_counts_only_warnings_that_can_be_given():
    plan = solve(paper_types(reach=0.5), MEANS, 49.5, "targeted", max_warnings=30)
    assert 25 < sum(0.5 * n * s.warn_probability for n, s in zip(MEANS, plan.schemes, strict=True)) <= 30 + 1e-6


@pytest.mark.parametrize("reach", [-0.1, 1.5, "1", True, float("nan")])
def test_a_reach_is_a_share(reach):
    with pytest.raises(GameError, match="reach must be"):
        paper_types(reach=reach)


def test_a_stand_in_and_a_kept_plan_fit_the_budget_by_both_ways():
    types, first = tuple(paper_types(reach=0.5)), [run_now]
    terms = Terms(types, "targeted", min_audit=0.02)
    assert cost(types, Planner(terms, lambda task: Future()).plan(MEANS, 49.5)) <= 49.5 + 1e-6
    planner = Planner(terms, lambda task: first.pop()(task) if first else Future())
    planner.plan(MEANS, 49.5)
    kept = planner.plan(MEANS, 20)
    assert kept.policy == "targeted" and cost(types, kept) == pytest.approx(20)
    assert min(kept.unwarnable_audit) >= 0.02 - 1e-9


def test_an_unwarnable_alert_gets_its_own_promise_and_a_queue_lowers_it():
    decider = Decider(Terms(tuple(paper_types(reach=0.5)), "targeted"), Forecast(MEANS))
    signal, plan = decider.decide(Purse(49.5), 6, 0, None)
    assert signal.probability == plan.unwarnable_audit[6] != plan.schemes[6].coverage
    flooded = decider.plan(Purse(49.5), 0, {decider.terms.types[6].name: 5000}, warnable=False)
    assert 5000 * flooded.unwarnable_audit[6] <= 49.5
