"""The share of snoopers' harm that a plan stops or catches, if the guesses about them are right and if they are not.

Every share is measured against having no audits at all. It leaves out the cost of warning honest users.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from sagdb.config import Config
from sagdb.game import AlertType
from sagdb.game.limits import full_price
from sagdb.game.model import LARGEST, Scheme
from sagdb.game.population import harm, shares
from sagdb.game.reach import overall

NO_AUDITS = Scheme.unsignaled(0.0)
EXACT = "the snooper is the paper's exact attacker"


class Scenario(NamedTuple):
    """One truth about the snoopers. A share is None where they would do no harm even without audits."""

    truth: str
    planned: float | None
    at_random: float | None


class Attack(NamedTuple):
    attacker_utility: float
    auditor_utility: float
    harm: float
    """The auditor's utility without what she gains by catching him."""


def at_random(types: Sequence[AlertType], expected: Sequence[float], budget: float) -> Scheme:
    """The same budget, with one chance of audit for every alert and no warnings."""
    return Scheme.unsignaled(min(1.0, budget / full_price(types, expected)))


def prevented(
    alert_type: AlertType, scheme: Scheme, doubt: float, unaware: float, unwarnable: float | None = None
) -> float:
    """Against the snoopers who want a record of this type. `unwarnable` is as in `harm`."""
    return 1 - harm(alert_type, scheme, doubt, unaware, unwarnable) / alert_type.auditor_missed


def prevented_in_all(
    types: Sequence[AlertType],
    schemes: Sequence[Scheme],
    doubt: float,
    unaware: float,
    unwarnable: Sequence[float] | None = None,
) -> float | None:
    """Against the whole population, in which a type weighs by its snoopers and by the harm of each."""
    rows = list(zip(types, schemes, unwarnable or [s.coverage for s in schemes], shares(types), strict=True))
    whole = sum(share * t.auditor_missed for t, _, _, share in rows)
    done = sum(share * harm(t, scheme, doubt, unaware, audit) for t, scheme, audit, share in rows)
    return 1 - done / whole if whole else None


def exact_attack(types: Sequence[AlertType], schemes: Sequence[Scheme]) -> Attack:
    """The paper's attacker takes the type that pays him best and, among equals, the one that suits the auditor."""
    tie = 1e-6 * max(t.attacker_missed for t in types)
    options = []
    for t, (p1, q1, p0, q0) in zip(types, schemes, strict=True):
        proceeds = p1 * t.attacker_caught + q1 * t.attacker_missed > tie
        caught, missed = p0 + proceeds * p1, q0 + proceeds * q1
        lost = missed * t.auditor_missed
        options.append(
            (caught * t.attacker_caught + missed * t.attacker_missed, caught * t.auditor_caught + lost, lost)
        )
    best = max(gain for gain, _, _ in options)
    if best <= tie:
        return Attack(0.0, 0.0, 0.0)
    return Attack(best, *max((hers, lost) for gain, hers, lost in options if gain >= best - tie))


def scenarios(
    config: Config,
    schemes: Sequence[Scheme],
    expected: Sequence[float],
    budget: float,
    unwarnable: Sequence[float] | None = None,
) -> list[Scenario]:
    """The plan stays as it is while one guess at a time is wrong. In the first scenario they are all right."""
    types, doubt, unaware = config.terms.types, config.cycle.doubt, config.cycle.unaware
    even = [at_random(types, expected, budget)] * len(types)
    audits = unwarnable or [scheme.coverage for scheme in schemes]

    def gaining(factor: float) -> list[AlertType]:
        return [replace(t, attacker_missed=min(LARGEST, factor * t.attacker_missed)) for t in types]

    following = [replace(t, snoopers=count) for t, count in zip(types, expected, strict=True)]
    wider = 2 * doubt or 0.5
    truths = [
        (f"the guesses are right (doubt {doubt:g}, unaware {unaware:g})", types, doubt, unaware),
        (f"snoopers differ more (doubt {wider:g})", types, wider, unaware),
        *([(f"snoopers differ less (doubt {doubt / 2:g})", types, doubt / 2, unaware)] if doubt else []),
        *([("all know the risk unwarned (unaware 0)", types, doubt, 0.0)] if unaware > 0 else []),
        *([("none thinks of audits unwarned (unaware 1)", types, doubt, 1.0)] if unaware < 1 else []),
        ("snoopers are in proportion to the alerts", following, doubt, unaware),
        ("a record is worth twice as much to them", gaining(2), doubt, unaware),
        ("a record is worth half as much to them", gaining(0.5), doubt, unaware),
    ]
    found = [
        Scenario(
            truth,
            prevented_in_all(kinds, schemes, spread, careless, audits),
            prevented_in_all(kinds, even, spread, careless),
        )
        for truth, kinds, spread, careless in truths
    ]
    whole = exact_attack(types, [NO_AUDITS] * len(types)).harm
    plans = (list(map(overall, types, schemes, audits)), even)
    return [*found, Scenario(EXACT, *(1 - exact_attack(types, plan).harm / whole for plan in plans))]
