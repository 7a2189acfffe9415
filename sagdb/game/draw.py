"""Closing a cycle: each alert's final probability, and the draw of the audit set.

Stored cycles are verified against this file, so its results must never change. It uses only IEEE
arithmetic and `math.fsum`, in an order that does not depend on the caller's.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sagdb.game.chance import uniform

_DUST = 1e-9


class Candidate(NamedTuple):
    """An alert that takes part in the draw."""

    actor: str
    subject: str
    promise: float
    cost: float
    held: float
    """What it has paid, net of refunds. Under promise × cost only after a refunded quit."""
    repeater: bool = False


def _raise_toward(
    levels: list[float], goals: Sequence[float], costs: Sequence[float], among: Iterable[int], funds: float
) -> float:
    """Close the same share of every gap, as far as `funds` go. Returns what that spent."""
    gaps = {index: goals[index] - levels[index] for index in among if goals[index] > levels[index]}
    wanted = math.fsum(gap * costs[index] for index, gap in gaps.items())
    if funds <= 0 or wanted == 0:
        return 0.0
    for index, gap in gaps.items():
        levels[index] = goals[index] if funds >= wanted else levels[index] + gap * (funds / wanted)
    return min(funds, wanted)


def final_probabilities(candidates: Sequence[Candidate], budget: float, reserve: float) -> list[float]:
    """Promises first, then the reserve for repeaters, then whatever is unspent for everyone."""
    costs = [c.cost for c in candidates]
    everyone, certain = range(len(candidates)), [1.0] * len(candidates)
    levels = [c.promise if c.held >= c.promise * c.cost - _DUST else c.held / c.cost for c in candidates]
    unspent = budget - math.fsum(level * cost for level, cost in zip(levels, costs, strict=True))

    shortfall = _raise_toward(levels, [c.promise for c in candidates], costs, everyone, unspent)
    unspent -= shortfall
    repeaters = [index for index in everyone if candidates[index].repeater]
    unspent -= _raise_toward(levels, certain, costs, repeaters, min(unspent, budget * reserve - shortfall))
    _raise_toward(levels, certain, costs, everyone, unspent)
    return [min(1.0, level) for level in levels]


def draw_audits(candidates: Sequence[Candidate], probabilities: Sequence[float], secret: bytes) -> list[bool]:
    """Dependent rounding: each probability is exact, and the total cost is off by under one audit.

    In a secret order, each fractional alert meets the one left over from before. One of the two is
    pushed to 0 or 1 and the other takes up the difference, with odds that keep both means.
    """

    def chance(purpose: str, index: int) -> float:
        return uniform(secret, purpose, candidates[index].actor, candidates[index].subject)

    levels = list(probabilities)
    fractional = [index for index, level in enumerate(levels) if _DUST < level < 1 - _DUST]
    fractional.sort(key=lambda index: (chance("order", index), candidates[index][:2]))
    carried = None
    for index in fractional:
        if carried is None:
            carried = index
            continue
        mine, other = candidates[index].cost, candidates[carried].cost
        up = min((1 - levels[index]) * mine, levels[carried] * other)
        down = min(levels[index] * mine, (1 - levels[carried]) * other)
        moved = up if chance("round", index) * (up + down) < down else -down
        levels[index] += moved / mine
        levels[carried] -= moved / other
        carried = next((i for i in (index, carried) if _DUST < levels[i] < 1 - _DUST), None)
    if carried is not None:
        levels[carried] = 1.0 if chance("last", carried) < levels[carried] else 0.0
    return [level > 0.5 for level in levels]
