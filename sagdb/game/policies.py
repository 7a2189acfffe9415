"""`solve`: check a game, and hand it to the policy's solver."""

import math
from collections.abc import Sequence
from dataclasses import replace

from sagdb.game.closed_form import solve_closed
from sagdb.game.limits import Limits, limits_for, planned_warnings
from sagdb.game.model import LARGEST, AlertType, GameError, Plan, Profile, Scheme, require
from sagdb.game.population import DOUBT, UNAWARE
from sagdb.game.reach import split_for

POLICIES = ("ossp", "sse", "robust", "bayesian", "targeted")


def has_closed_form(policy: str, margin: float) -> bool:
    return policy == "sse" or (policy == "ossp" and margin == 0)


def check_profiles(types: Sequence[AlertType], profiles: Sequence[Profile]) -> None:
    total = math.fsum(profile.prior for profile in profiles)
    if profiles and abs(total - 1) > 1e-6:
        raise GameError(f"profiles: the priors must add up to 1, not {total:g}")
    names = {t.name for t in types}
    for profile in profiles:
        for name in profile.payoffs.keys() - names:
            raise GameError(f"profiles.{profile.name}.payoffs.{name}: there is no such type")


def _require_amount(name: str, value: float) -> None:
    # `require` makes the real check. Plain numbers in range skip it for speed, because `solve` runs once per alert.
    if type(value) not in (float, int) or not 0 <= value <= LARGEST:
        require(name, value, lambda v: v >= 0, "zero or positive")


def _check_counts(types: Sequence[AlertType], expected: Sequence[float]) -> None:
    if len(types) == 0:
        raise GameError("types must hold at least one alert type")
    if len(expected) != len(types):
        raise GameError(f"expected must hold one count for each type: {len(types)}, not {len(expected)}")
    for count in expected:
        _require_amount("expected", count)


def solve(
    types: Sequence[AlertType],
    expected: Sequence[float],
    budget: float,
    policy: str = "ossp",
    *,
    margin: float = 0.0,
    attacks: float = 1.0,
    profiles: Sequence[Profile] = (),
    doubt: float = DOUBT,
    unaware: float = UNAWARE,
    min_audit: float = 0.0,
    max_warnings: float | None = None,
) -> Plan:
    """The auditor's best commitment, with `expected` alerts of each type to come and `budget` left.

    `margin`: a warned attacker expects at most −margin × attacker_missed.
    `attacks`: the attacks expected in a cycle, which weighs them against the cost of warnings.
    `profiles`: the attackers that `bayesian` plans for; by default one, with the types' own payoffs.
    `doubt`, `unaware`: the population that `targeted` plans for; see `sagdb.game.population`.
    `min_audit`: the least audit probability of any alert, warned or not. `Plan.floor` says what the budget allowed.
    `max_warnings`: the most warnings to expect. Types that always warn count against it, and may exceed it.
    """
    _check_counts(types, expected)
    _require_amount("budget", budget)
    _require_amount("margin", margin)
    if attacks != 1:
        require("attacks", attacks, lambda v: v > 0, "positive")
    if has_closed_form(policy, margin) and min_audit == 0 and max_warnings is None:
        return solve_closed(types, expected, budget, policy, attacks)
    if policy not in POLICIES:
        raise GameError(f"policy must be one of {', '.join(POLICIES)}, not {policy!r}")
    _require_amount("doubt", doubt)
    _require_amount("max_warnings", 0 if max_warnings is None else max_warnings)
    for name, share in (("unaware", unaware), ("min_audit", min_audit)):
        require(name, share, lambda v: 0 <= v <= 1, "from 0 to 1")
    if split := split_for(policy, types):
        types, expected = split.types, split.counts(expected)
    limits = limits_for(types, expected, budget, min_audit, max_warnings)
    if policy in ("ossp", "sse") and (
        plan := _without_programs(types, expected, budget, policy, margin, attacks, limits)
    ):
        return plan

    # SciPy takes longer to import than most commands take to run.
    if policy == "targeted":
        from sagdb.game.targeted import solve_targeted

        plan = solve_targeted(types, expected, budget, limits, doubt, unaware, attacks)
        return split.joined(plan) if split else plan
    from sagdb.game import bayesian, programs

    if policy == "robust":
        plan = programs.solve_robust(types, expected, budget, margin, attacks, limits)
    elif policy == "bayesian":
        check_profiles(types, profiles)
        plan = bayesian.solve_bayesian(types, expected, budget, profiles, margin, attacks, limits)
    else:
        plan = programs.solve_by_programs(types, expected, budget, policy, margin, attacks, limits)
    return replace(plan, floor=limits.floor)


def _without_programs(
    types: Sequence[AlertType],
    expected: Sequence[float],
    budget: float,
    policy: str,
    margin: float,
    attacks: float,
    limits: Limits,
) -> Plan | None:
    """The plan of `ossp` or `sse`, if the budget deters outright or the closed form keeps within the limits."""
    deterring = [max(limits.floor, t.deterring_probability) for t in types]
    if math.fsum(t.coverage_price(n) * p for t, n, p in zip(types, expected, deterring, strict=True)) <= budget:
        return Plan(policy, tuple(map(Scheme.unsignaled, deterring)), 0.0, 0.0, None, limits.floor)
    plan = solve_closed(types, expected, budget, policy, attacks)
    if limits.floor == 0 and (plan.attacked is None or has_closed_form(policy, margin)):
        return plan if planned_warnings(types, expected, plan.schemes) <= limits.cap else None
    return None


def deterring_budget(types: Sequence[AlertType], expected: Sequence[float]) -> float:
    """The least budget at which no attack pays, so that nobody needs a warning."""
    _check_counts(types, expected)
    pairs = zip(types, expected, strict=True)
    return math.fsum(t.coverage_price(count) * t.deterring_probability for t, count in pairs)
