"""`min_audit` and `max_warnings`, which every policy obeys."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from sagdb.game.closed_form import solve_closed
from sagdb.game.model import AlertType, Plan, Scheme


class Limits(NamedTuple):
    """`min_audit` and `max_warnings`, in the form in which a solver applies them."""

    floor: float = 0.0
    """The least audit probability of any alert. It is lowered, evenly, to what the budget can pay for."""
    cap: float = math.inf
    """The warnings that a policy may plan, beside those of the types that always warn."""


def full_price(types: Sequence[AlertType], expected: Sequence[float]) -> float:
    """The budget that auditing every alert would take."""
    return math.fsum(t.coverage_price(count) for t, count in zip(types, expected, strict=True))


def limits_for(
    types: Sequence[AlertType], expected: Sequence[float], budget: float, min_audit: float, max_warnings: float | None
) -> Limits:
    floor = min(min_audit, budget / full_price(types, expected)) if min_audit else 0.0
    if max_warnings is None:
        return Limits(floor)
    certain = math.fsum(count for t, count in zip(types, expected, strict=True) if t.warn == "always")
    return Limits(floor, max(0.0, max_warnings - certain))


def planned_warnings(types: Sequence[AlertType], expected: Sequence[float], schemes: Sequence[Scheme]) -> float:
    """The expected warnings that count against `Limits.cap`: those of the types whose `warn` is `optimal`."""
    rows = zip(types, expected, schemes, strict=True)
    return math.fsum(count * scheme.warn_probability for t, count, scheme in rows if t.warn == "optimal")


def plain_plan(
    types: Sequence[AlertType], expected: Sequence[float], budget: float, floor: float, attacks: float
) -> Plan:
    """A plan without warnings that needs no solver: the floor first, and `sse` with the rest.

    Its utilities are those of that rest alone, so it only stands in while a better one is not at hand.
    """
    plan = solve_closed(types, expected, max(0.0, budget - floor * full_price(types, expected)), "sse", attacks)
    if not floor:
        return plan
    schemes = tuple(Scheme.unsignaled(floor + (1 - floor) * scheme.coverage) for scheme in plan.schemes)
    return replace(plan, schemes=schemes, floor=floor)
