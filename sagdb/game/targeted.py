"""The policy `targeted`: the best schemes against the population of `population.py`.

A type's scheme is (s, a, b): the share warned, and the audit probability if warned and if not, with a ≥ b. The types
are tied only by the budget and the cap on warnings, but a type's value is not concave, so prices alone can miss the
optimum.

So it is solved by branch and bound. Letting a type mix any audit probabilities on a grid gives a linear program, whose
value is an upper bound. Merging each type's mix into one a and one b keeps its spending and its warnings, and gives a
real plan. While the two differ, the range of a or b is split for the type that lost most by the merging.
"""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, ndtr

from sagdb.game.limits import Limits
from sagdb.game.model import AlertType, Plan, Scheme, SolverError
from sagdb.game.population import population_utility, shares
from sagdb.game.reach import best_attack

Array = NDArray[np.float64]

# The search ends when no branch can be better by this share, or after this many programs.
_GAP, _MOST_PROGRAMS = 0.002, 40
_MOST_PIVOTS = 120
# The grid is fine where snoopers change their minds, which is within a few `doubt`s of the deterring odds.
_DEVIATIONS = np.linspace(-4, 5, 55)
_EVENLY = np.linspace(0, 1, 26)
_SILENT, _WARNED = 0, 1


class _Bound(NamedTuple):
    """A solution of the linear program."""

    value: float
    mix: Array
    """The weight of each type, signal and point of the grid."""


class _Problem:
    """Arrays have the shape (type, signal, point of the grid)."""

    def __init__(
        self,
        types: Sequence[AlertType],
        expected: Sequence[float],
        budget: float,
        limits: Limits,
        doubt: float,
        unaware: float,
        attacks: float,
    ) -> None:
        def column(values: Sequence[float]) -> Array:
            return np.array(values, dtype=float)[:, None, None]

        pairs = list(zip(types, expected, strict=True))
        self._doubt, self._unaware = max(doubt, 1e-9), np.array([unaware, 0.0])[None, :, None]
        self._odds = np.log(column([t.attacker_missed / -t.attacker_caught for t in types]))
        # Tell equal types apart by a hair. If they tied, the program would mix many of them at once, and the search
        # would have to branch on each.
        apart = 1 + 1e-5 * np.linspace(0, 1, len(types))
        self._harm = attacks * column([t.auditor_missed for t in types]) * column((shares(types) * apart).tolist())
        is_warned = np.array([0.0, 1.0])[None, :, None]
        self._annoyance = column([t.warning_loss(n) for t, n in pairs]) * is_warned

        even = np.broadcast_to(limits.floor + (1 - limits.floor) * _EVENLY, (len(types), 1, len(_EVENLY)))
        grid = np.concatenate([expit(self._odds + self._doubt * _DEVIATIONS), even], axis=2)
        self.grid: Array = np.sort(np.maximum(grid, limits.floor), axis=2).repeat(2, axis=1)
        self.values = self.value_at(self.grid)
        modes = [(t.warn != "always", t.warn == "always" or (t.warn == "optimal" and limits.cap > 0)) for t in types]
        self.allowed: NDArray[np.bool_] = np.broadcast_to(np.array(modes)[:, :, None], self.grid.shape)

        # Spending is counted above the floor, and both limits are scaled to 1.
        prices = column([t.coverage_price(n) for t, n in pairs])
        spare = max(budget - limits.floor * float(prices.sum()), 1e-12 * float(prices.sum()))
        self.spending = prices * (self.grid - limits.floor) / spare
        counted = column([n * (t.warn == "optimal") for t, n in pairs]) * is_warned
        self.warnings = np.broadcast_to(counted / (limits.cap or 1.0), self.grid.shape)
        self.scale = float(np.abs(self.values).max(axis=(1, 2)).sum()) or 1.0

    def value_at(self, audit: Array) -> Array:
        with np.errstate(divide="ignore"):
            tempted = ndtr((self._odds - np.log(audit) + np.log1p(-audit)) / self._doubt)
        return np.asarray(self._harm * (1 - audit) * (self._unaware + (1 - self._unaware) * tempted) + self._annoyance)

    def bound(self, allowed: NDArray[np.bool_]) -> _Bound | None:
        """Solve the program by the simplex method on whole plans, which leaves it three rows whatever its size.

        They are the budget, the cap, and that the plans' weights add up to 1. At the rows' prices each type picks its
        best point, and that plan enters. HiGHS would take longer to set the program up than this takes to solve it.
        """
        count = len(self.grid)
        if not allowed.any(axis=(1, 2)).all():
            return None
        values = np.where(allowed, self.values / self.scale, -np.inf).reshape(count, -1)
        spending, warnings = self.spending.reshape(count, -1), self.warnings.reshape(count, -1)
        rows = np.arange(count)
        # It starts from the two slacks and an empty plan that is worse than any real one.
        inverse, gains, weights = np.eye(3), np.array([0.0, 0.0, -1e3]), np.ones(3)
        plans: list[NDArray[np.intp] | None] = [None, None, None]
        for _ in range(_MOST_PIVOTS):
            prices = gains @ inverse
            plan, gain = None, 0.0
            if prices[:2].min() < -1e-12:
                entering = np.eye(3)[prices[:2].argmin()]
            else:
                plan = (values - prices[0] * spending - prices[1] * warnings).argmax(axis=1)
                entering = np.array([spending[rows, plan].sum(), warnings[rows, plan].sum(), 1.0])
                gain = float(values[rows, plan].sum())
                if gain - prices @ entering <= 1e-10:
                    break
            direction = inverse @ entering
            ratios = [w / d if d > 1e-13 else np.inf for w, d in zip(weights.tolist(), direction.tolist(), strict=True)]
            leaving = ratios.index(min(ratios))
            pivot = inverse[leaving] / direction[leaving]
            inverse -= np.outer(direction, pivot)
            weights = np.maximum(0, weights - ratios[leaving] * direction)
            inverse[leaving], weights[leaving], gains[leaving], plans[leaving] = pivot, ratios[leaving], gain, plan
        mix = np.zeros_like(values)
        for weight, plan in zip(weights, plans, strict=True):
            if plan is not None:
                mix[rows, plan] += weight
        if mix[0].sum() < 1 - 1e-7:
            return None
        mix = (mix / mix.sum(axis=1, keepdims=True)).reshape(self.grid.shape)
        return _Bound(float((mix * self.values).sum()), mix)


class _Merged:
    """A bound's mix as a real plan. Arrays have the shape (type, signal)."""

    def __init__(self, problem: _Problem, mix: Array) -> None:
        self.shares = mix.sum(axis=2)
        self.means = (mix * problem.grid).sum(axis=2) / np.maximum(self.shares, 1e-300)
        self.crossed = (self.shares > 0).all(axis=1) & (self.means[:, _WARNED] < self.means[:, _SILENT])
        pooled = (self.shares * self.means).sum(axis=1, keepdims=True)
        self.audits = np.clip(np.where(self.crossed[:, None], pooled, self.means), 0, 1)
        values = self.shares * problem.value_at(self.audits[:, :, None])[:, :, 0]
        self.value = float(values.sum())
        self.losses = (mix * problem.values).sum(axis=2) - values

    def schemes(self) -> tuple[Scheme, ...]:
        rows = zip(self.shares.tolist(), self.audits.tolist(), strict=True)
        return tuple(Scheme(s * a, s * (1 - a), rest * b, rest * (1 - b)) for (rest, s), (b, a) in rows)


def _branches(problem: _Problem, allowed: NDArray[np.bool_], merged: _Merged) -> Iterator[NDArray[np.bool_]]:
    """Two narrower problems that between them hold every real plan of this one, but not its mix."""
    index = int(merged.losses.sum(axis=1).argmax())
    grid = problem.grid[index, 0]
    if merged.crossed[index]:
        middle = merged.means[index].mean()
        cuts = [(_SILENT, grid <= middle), (_WARNED, grid > middle)]
    else:
        signal = int(merged.losses[index].argmax())
        middle = merged.means[index, signal]
        cuts = [(signal, grid <= middle), (signal, grid > middle)]
    for signal, kept in cuts:
        narrower = allowed.copy()
        narrower[index, signal] &= kept
        if (narrower != allowed).any():
            yield narrower


def _search(problem: _Problem) -> _Merged:
    best: _Merged | None = None
    order = itertools.count()
    waiting = [(-np.inf, next(order), problem.allowed)]
    for _ in range(_MOST_PROGRAMS):
        if not waiting:
            break
        promise, _, allowed = heapq.heappop(waiting)
        if best and -promise <= best.value + _GAP * abs(best.value):
            break
        if (bound := problem.bound(allowed)) is None:
            continue
        merged = _Merged(problem, bound.mix)
        best = merged if best is None or merged.value > best.value else best
        for narrower in _branches(problem, allowed, merged):
            heapq.heappush(waiting, (-bound.value, next(order), narrower))
    if best is None:
        raise SolverError("the targeted program found no plan within its limits")
    return best


def solve_targeted(
    types: Sequence[AlertType],
    expected: Sequence[float],
    budget: float,
    limits: Limits,
    doubt: float,
    unaware: float,
    attacks: float,
) -> Plan:
    """Its `attacker_utility` and `attacked` are those of the paper's attacker, whose gains are as configured."""
    schemes = _search(_Problem(types, expected, budget, limits, doubt, unaware, attacks)).schemes()
    utility = population_utility(types, expected, schemes, doubt=doubt, unaware=unaware, attacks=attacks)
    return Plan("targeted", schemes, utility, *best_attack(types, schemes), limits.floor)
