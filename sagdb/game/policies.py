"""`solve`: check a game, and hand it to the policy's solver."""

import math
from collections.abc import Sequence

from sagdb.game.closed_form import solve_closed
from sagdb.game.model import LARGEST, AlertType, GameError, Plan, Profile, require

POLICIES = ("ossp", "sse", "robust", "bayesian")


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
    # `require` is the judge; plain numbers in range skip it because `solve` runs once per alert.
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
) -> Plan:
    """The auditor's best commitment, with `expected` alerts of each type to come and `budget` left.

    `margin`: a warned attacker expects at most −margin × attacker_missed.
    `attacks`: the attacks expected in a cycle, which weighs them against the cost of warnings.
    `profiles`: the attackers that `bayesian` plans for; by default one, with the types' own payoffs.
    """
    _check_counts(types, expected)
    _require_amount("budget", budget)
    _require_amount("margin", margin)
    if attacks != 1:
        require("attacks", attacks, lambda v: v > 0, "positive")
    if has_closed_form(policy, margin):
        return solve_closed(types, expected, budget, policy, attacks)
    if policy not in POLICIES:
        raise GameError(f"policy must be one of {', '.join(POLICIES)}, not {policy!r}")

    # SciPy takes longer to import than most commands take to run.
    from sagdb.game import bayesian, programs

    if policy == "robust":
        return programs.solve_robust(types, expected, budget, margin, attacks)
    if policy == "bayesian":
        check_profiles(types, profiles)
        return bayesian.solve_bayesian(types, expected, budget, profiles, margin, attacks)
    plan = solve_closed(types, expected, budget, policy, attacks)
    if plan.attacked is None:
        return plan
    return programs.solve_by_programs(types, expected, budget, policy, margin, attacks)


def deterring_budget(types: Sequence[AlertType], expected: Sequence[float]) -> float:
    """The least budget at which no attack pays, so that nobody needs a warning."""
    _check_counts(types, expected)
    pairs = zip(types, expected, strict=True)
    return math.fsum(t.coverage_price(count) * t.deterring_probability for t, count in pairs)
