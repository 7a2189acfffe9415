"""The game as linear programs on HiGHS: the paper's |T| programs, and the robust policy's one.

The variables are p1, q1, p0 and q0 of each type in turn, then whatever a program adds.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from sagdb.game.limits import Limits
from sagdb.game.model import AlertType, Plan, Scheme, SolverError

Vector = NDArray[np.float64]
_INFEASIBLE = 2
NO_LIMITS = Limits()


class Game:
    """The linear forms that every program is made of. Row t of a matrix is type t's form."""

    def __init__(
        self,
        types: Sequence[AlertType],
        expected: Sequence[float],
        margin: float = 0.0,
        signal: bool = True,
        limits: Limits = NO_LIMITS,
    ) -> None:
        pairs = list(zip(types, expected, strict=True))
        self.types, self.margin = types, margin
        self.auditor = [(t.auditor_caught, t.auditor_missed) for t in types]
        self.attacker = [(t.attacker_caught, t.attacker_missed) for t in types]
        self.total = self.warned([(1, 1)] * len(types)) + self.silent([(1, 1)] * len(types))
        self.spending = np.array([[t.coverage_price(n), 0] * 2 for t, n in pairs], dtype=float).ravel()
        self.warning_loss = np.array([[t.warning_loss(n)] * 2 + [0, 0] for t, n in pairs], float).ravel()
        self.upper = np.array([[signal and t.warn == "optimal"] * 2 + [1, 1] for t in types], float).ravel()
        # The rows that `limits` add to every program, and their bounds. A floor that takes the whole budget is eased
        # by a hair, or rounding could leave no plan at all.
        floor = limits.floor * (1 - 1e-12)
        short = [(floor - 1, floor)] * len(types)
        self.limit_rows = np.vstack([self.warned(short), self.silent(short)])[: 2 * len(types) if floor else 0]
        self.limit_bounds = np.zeros(len(self.limit_rows))
        if limits.cap < np.inf:
            self.limit_rows = np.vstack([self.limit_rows, self.warned([(n, n) for n in expected]).sum(axis=0)])
            self.limit_bounds = np.append(self.limit_bounds, limits.cap)

    def _forms(self, payoffs: Sequence[tuple[float, float]], offset: int) -> Vector:
        forms = np.zeros((len(payoffs), 4 * len(payoffs)))
        for index, payoff in enumerate(payoffs):
            forms[index, 4 * index + offset : 4 * index + offset + 2] = payoff
        return forms

    def warned(self, payoffs: Sequence[tuple[float, float]]) -> Vector:
        """p1·caught + q1·missed."""
        return self._forms(payoffs, 0)

    def silent(self, payoffs: Sequence[tuple[float, float]]) -> Vector:
        """p0·caught + q0·missed."""
        return self._forms(payoffs, 2)

    def quitting(self, payoffs: Sequence[tuple[float, float]]) -> Vector:
        """At most 0 where an attacker with these payoffs quits, by the margin, when he is warned."""
        return self.warned([(c + self.margin * m, m + self.margin * m) for c, m in payoffs])

    def maximise(self, gains: Vector, rows: Vector, limits: Vector) -> Vector | None:
        """Maximise gains·x with rows·x ≤ limits; None if infeasible. Added variables are at most 0."""
        added = len(gains) - len(self.upper)
        result = linprog(
            -gains,
            A_ub=np.vstack([rows, np.pad(self.limit_rows, ((0, 0), (0, added)))]),
            b_ub=np.append(limits, self.limit_bounds),
            A_eq=np.pad(self.total, ((0, 0), (0, added))),
            b_eq=np.ones(len(self.types)),
            bounds=[(0, upper) for upper in self.upper] + [(None, 0)] * added,
            method="highs",
        )
        if result.status == _INFEASIBLE:
            return None
        if not result.success:
            raise SolverError(f"the linear program failed: {result.message}")
        return np.asarray(result.x, dtype=float)

    def schemes(self, solution: Vector) -> tuple[Scheme, ...]:
        """Read schemes off a solution, without the solver's tiny rounding errors."""
        table = np.clip(solution[: len(self.upper)].reshape(-1, 4), 0, 1)
        table[table < 1e-12] = 0
        return tuple(Scheme(*row) for row in (table / table.sum(axis=1, keepdims=True)).tolist())


def solve_for_target(game: Game, budget: float, target: int, policy: str, attacks: float) -> Plan | None:
    """One of the paper's programs: the best plan under which `target` is the attacker's best type."""
    attacker = game.silent(game.attacker)
    gains = attacks * game.silent(game.auditor)[target] + game.warning_loss
    rows = np.vstack([attacker - attacker[target], game.quitting(game.attacker), game.spending])
    solution = game.maximise(gains, rows, np.append(np.zeros(2 * len(game.types)), budget))
    if solution is None:
        return None
    utility = float(attacker[target] @ solution)
    return Plan(policy, game.schemes(solution), float(gains @ solution), utility, target)


def solve_by_programs(
    types: Sequence[AlertType],
    expected: Sequence[float],
    budget: float,
    policy: str = "ossp",
    margin: float = 0.0,
    attacks: float = 1.0,
    limits: Limits = NO_LIMITS,
) -> Plan:
    """`ossp` or `sse` as the paper solves them. Its attacker cannot stay away, whatever the budget."""
    game = Game(types, expected, margin, signal=policy == "ossp", limits=limits)
    plans = [solve_for_target(game, budget, target, policy, attacks) for target in range(len(types))]
    feasible = [plan for plan in plans if plan is not None]
    if not feasible:
        raise SolverError("no type can be made the attacker's best response")
    return max(feasible, key=lambda plan: plan.auditor_utility)


def solve_robust(
    types: Sequence[AlertType],
    expected: Sequence[float],
    budget: float,
    margin: float,
    attacks: float,
    limits: Limits = NO_LIMITS,
) -> Plan:
    """Maximise the auditor's utility z on her worst type, less the cost of all warnings."""
    game = Game(types, expected, margin, limits=limits)
    count = len(types)
    auditor = game.silent(game.auditor)
    forms = np.vstack([-auditor, game.quitting(game.attacker), game.spending])
    rows = np.column_stack([forms, np.append(np.ones(count), np.zeros(count + 1))])
    gains = np.append(game.warning_loss, attacks)
    solution = game.maximise(gains, rows, np.append(np.zeros(2 * count), budget))
    if solution is None:
        raise SolverError("the robust program has no solution")
    attacker = game.silent(game.attacker) @ solution[:-1]
    best = int(np.argmax(attacker))
    attacked = best if attacker[best] > 1e-9 else None
    utility = 0.0 if attacked is None else float(attacker[best])
    return Plan("robust", game.schemes(solution), float(gains @ solution), utility, attacked)
