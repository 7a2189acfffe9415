"""The policy `targeted`, and the limits that every policy obeys."""

import random
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from sagdb.game import POLICIES, AlertType, GameError, Scheme, solve
from sagdb.game.decider import Decider, Purse
from sagdb.game.forecast import Forecast
from sagdb.game.planner import Terms
from sagdb.game.population import harm, population_utility, tempted
from sagdb.game.signal import scheme_in_effect
from tests.game.games import MEANS, paper_types


def spent(types, expected, plan):
    return sum(t.coverage_price(n) * s.coverage for t, n, s in zip(types, expected, plan.schemes, strict=True))


def warnings(types, expected, plan):
    schemes = (scheme_in_effect(t, s, 1e9) for t, s in zip(types, plan.schemes, strict=True))
    return sum(n * s.warn_probability for n, s in zip(expected, schemes, strict=True))


def lowest(plan):
    branches = [(s.warn_probability, s.audit_if_warned) for s in plan.schemes]
    branches += [(1 - s.warn_probability, s.audit_if_silent) for s in plan.schemes]
    return min(audit for share, audit in branches if share > 1e-9)


def test_the_value_of_one_scheme():
    first = paper_types()[0]
    assert tempted(first, 0.25) == pytest.approx(0.153473, abs=1e-6)
    assert harm(first, Scheme(0.125, 0.375, 0.01, 0.49)) == pytest.approx(-219.0207, abs=1e-4)


@pytest.mark.parametrize(("policy", "value", "if_doubt_is_1"), [("ossp", -757.5, -716), ("robust", -570.0, -570)])
def test_the_papers_policies_against_the_population(policy, value, if_doubt_is_1):
    schemes = solve(paper_types(), MEANS, 49.5, policy).schemes
    assert population_utility(paper_types(), MEANS, schemes) == pytest.approx(value, abs=0.06)
    assert population_utility(paper_types(), MEANS, schemes, doubt=1) == pytest.approx(if_doubt_is_1, abs=0.6)


@pytest.mark.parametrize(
    ("budget", "limits", "on_a_grid"),
    [
        (49.5, {}, -160.2),
        (49.5, {"max_warnings": 127}, -166.3),
        (49.5, {"max_warnings": 0}, -347.6),
        (49.5, {"min_audit": 0.02}, -167.4),
        (19.8, {}, -330.4),
        (29.7, {}, -221.0),
        (69.3, {}, -129.9),
    ],
)
def test_the_papers_hospital(budget, limits, on_a_grid):
    plan = solve(paper_types(), MEANS, budget, "targeted", **limits)
    assert on_a_grid * 1.002 <= plan.auditor_utility <= on_a_grid * 0.97


@pytest.mark.parametrize(
    ("budget", "explained", "published"),
    [
        (49.5, 0, (-746, -167, -168)),
        (12, 0, (-946, -763, -556)),
        (12, 0.43, (-922, -443, -361)),
        (12, 0.9, (-390, -38, -38)),
    ],
)
def test_a_floor_that_follows_a_small_budget(budget, explained, published):
    types, expected = paper_types(), [mean * (1 - explained) for mean in MEANS]
    fixed = solve(types, expected, budget, "targeted", min_audit=0.02)
    floor = Terms(tuple(types), "targeted", even_budget=0.2 * budget).floored(expected).min_audit
    following = solve(types, expected, budget, "targeted", min_audit=floor)
    at_random = population_utility(types, expected, [Scheme.unsignaled(budget / sum(expected))] * len(types))
    assert (at_random, fixed.auditor_utility, following.auditor_utility) == pytest.approx(published, rel=0.02)
    assert lowest(following) * sum(expected) >= 0.2 * budget * 0.999


def random_game(chance, count):
    types = [
        AlertType(
            f"t{n}",
            chance.uniform(0, 500),
            -chance.uniform(50, 3000),
            -chance.uniform(300, 8000),
            chance.uniform(100, 1500),
            audit_cost=chance.choice([0.5, 1, 1, 3]),
            quit_loss=-chance.choice([0, 1, 1, 10]),
            warn=chance.choice(["optimal"] * 4 + ["always", "never"]),
            snoopers=chance.choice([0.2, 1, 1, 5]),
        )
        for n in range(count)
    ]
    expected = [chance.choice([0, 2, 20, 200]) * chance.uniform(0.5, 1.5) for _ in types]
    budget = chance.uniform(0.01, 0.5) * sum(t.coverage_price(n) for t, n in zip(types, expected, strict=True))
    limits = {
        "min_audit": chance.choice([0, 0, 0.02, 0.1]),
        "max_warnings": chance.choice([None, chance.uniform(0, 1) * sum(expected)]),
    }
    return types, expected, budget, limits


def exhaustive(types, expected, budget, floor, cap, doubt, unaware):
    """The best of every pair of schemes on a grid, for two types. It shares no code with the solver."""
    sides = []
    for t, n in zip(types, expected, strict=True):
        audits = floor + (1 - floor) * np.linspace(0, 1, 61) ** 2
        warned = {"always": [1.0], "never": [0.0], "optimal": np.linspace(0, 1, 21 if cap else 1)}[t.warn]
        s, a, b = (axis.ravel() for axis in np.meshgrid(warned, audits, audits))
        s, a, b = s[a >= b], a[a >= b], b[a >= b]
        with np.errstate(divide="ignore"):
            pays = [norm.sf(np.log(p * -t.attacker_caught / ((1 - p) * t.attacker_missed)) / doubt) for p in (a, b)]
        value = t.auditor_missed * (s * pays[0] * (1 - a) + (1 - s) * (1 - b) * (unaware + (1 - unaware) * pays[1]))
        value = value * t.snoopers / sum(each.snoopers for each in types) + s * t.warning_loss(n)
        sides.append((value, t.coverage_price(n) * (s * a + (1 - s) * b), s * n * (t.warn == "optimal")))
    (value, cost, warned), (other_value, other_cost, other_warned) = sides
    best = -np.inf
    for level in np.unique(other_warned):
        order = np.flatnonzero(other_warned == level)
        order = order[np.argsort(other_cost[order])]
        affordable = np.searchsorted(other_cost[order], budget * (1 + 1e-12) - cost, side="right")
        fits = (affordable > 0) & (warned + level <= cap)
        totals = value + np.maximum.accumulate(other_value[order])[affordable - 1]
        best = max(best, totals[fits].max(initial=-np.inf))
    return best


def test_it_comes_within_two_percent_of_an_exhaustive_search():
    chance = random.Random(1)
    for _ in range(60):
        types, expected, budget, limits = random_game(chance, 2)
        doubt, unaware = chance.choice([0.05, 0.25, 0.5, 1.5]), chance.choice([0, 0.5, 0.5, 1])
        plan = solve(types, expected, budget, "targeted", doubt=doubt, unaware=unaware, **limits)
        certain = sum(n for t, n in zip(types, expected, strict=True) if t.warn == "always")
        cap = np.inf if limits["max_warnings"] is None else max(0, limits["max_warnings"] - certain)
        best = exhaustive(types, expected, budget, plan.floor, cap, doubt, unaware)
        assert np.isfinite(best) and plan.auditor_utility >= 1.02 * best - 0.01, (types, expected, budget, limits)


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_keeps_the_budget_the_floor_and_the_cap(policy):
    chance = random.Random(2)
    for _ in range(25):
        types, expected, budget, limits = random_game(chance, chance.randint(1, 3 if policy == "bayesian" else 7))
        budget *= chance.choice([0, 0.05, 1, 1, 1])
        plan = solve(types, expected, budget, policy, **limits)
        everything = sum(t.coverage_price(n) for t, n in zip(types, expected, strict=True))
        certain = sum(n for t, n in zip(types, expected, strict=True) if t.warn == "always")
        assert plan.floor == pytest.approx(min(limits["min_audit"], budget / everything))
        assert spent(types, expected, plan) <= budget + 1e-6 and lowest(plan) >= plan.floor - 1e-6
        if limits["max_warnings"] is not None:
            assert warnings(types, expected, plan) <= max(certain, limits["max_warnings"]) + 1e-6
        for t, scheme in zip(types, plan.schemes, strict=True):
            assert sum(scheme) == pytest.approx(1) and min(scheme) >= 0
            assert t.warn != "never" or scheme.warn_probability == 0
            if policy == "targeted" and 1e-9 < scheme.warn_probability < 1 - 1e-9:
                assert t.warn == "optimal" and scheme.audit_if_warned >= scheme.audit_if_silent - 1e-9


@pytest.mark.parametrize("policy", POLICIES)
def test_limits_that_do_not_bind_change_nothing(policy):
    free = solve(paper_types(), MEANS, 49.5, policy)
    limited = solve(paper_types(), MEANS, 49.5, policy, min_audit=1e-9, max_warnings=1000)
    assert limited.auditor_utility == pytest.approx(free.auditor_utility, rel=3e-3)


def test_many_equal_types_and_no_doubt():
    types = [replace(paper_types()[0], name=str(n)) for n in range(100)]
    alone = solve(types[:1], [2000], 100, "targeted", max_warnings=0).auditor_utility
    assert solve(types, [20] * 100, 100, "targeted", max_warnings=0).auditor_utility > alone
    certain = solve(paper_types(), MEANS, 80, "targeted", doubt=0, unaware=0)
    assert certain.auditor_utility == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("bad", [{"doubt": -1}, {"unaware": 2}, {"min_audit": "0.1"}, {"max_warnings": -1}])
def test_bad_settings_are_refused_by_name(bad):
    with pytest.raises(GameError, match=next(iter(bad))):
        solve(paper_types(), MEANS, 49.5, "targeted", **bad)


@pytest.mark.parametrize("policy", ["ossp", "targeted"])
def test_a_day_that_overruns_the_cap_keeps_its_promises_and_its_floor(policy):
    types = tuple(paper_types())
    decider = Decider(Terms(types, policy, min_audit=0.02, max_warnings=10), Forecast(MEANS))
    purse, chance = Purse(49.5), random.Random(3)
    signals = [decider.decide(purse, chance.randrange(7), n / 200, draw=0.0).signal for n in range(100)]
    assert purse.warnings == 10 and min(signal.probability for signal in signals) >= 0.02 - 1e-9
    again = decider.decide(purse, 0, 0.5, draw=0.9, quit_at=0.4).signal
    assert (again.signal, again.basis) == ("warn", "look-back") and again.probability >= 0.4
