"""What each kind of attacker gains at a moment, and what that costs the auditor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sagdb.config import Config
from sagdb.simulation.play import Moment

Array = NDArray[np.float64]


class Utilities(NamedTuple):
    """One value for each moment. The auditor's includes the cost of warning honest users."""

    auditor: Array
    attacker: Array


class Attackers:
    """Arrays here have a row for each moment and a column for each type."""

    def __init__(self, config: Config, moments: Sequence[Moment]) -> None:
        types, self._cycle = config.terms.types, config.cycle
        schemes = np.array([moment.schemes for moment in moments], dtype=float).reshape(-1, len(types), 4)
        self._p1, self._q1, self._p0, self._q0 = np.moveaxis(schemes, 2, 0)
        self._his = np.array([(t.attacker_caught, t.attacker_missed) for t in types]).T
        self._hers = np.array([(t.auditor_caught, t.auditor_missed) for t in types]).T
        self._costs = np.array([t.audit_cost for t in types])
        self._tie = 1e-7 * float(self._his[1].max())
        expected = np.array([moment.expected for moment in moments]).reshape(-1, len(types))
        self._usability = ((self._p1 + self._q1) * expected) @ [t.warning_loss(1) for t in types]
        self._if_warned = self._p1 * self._his[0] + self._q1 * self._his[1]
        self._rational = self._attacks(self._if_warned > self._tie)

    def _payoffs(self, caught: Array, missed: Array) -> Utilities:
        return Utilities(caught * self._hers[0] + missed * self._hers[1], caught * self._his[0] + missed * self._his[1])

    def _attacks(self, proceeds: NDArray[np.bool_] | Array) -> Utilities:
        return self._payoffs(self._p0 + proceeds * self._p1, self._q0 + proceeds * self._q1)

    def _outcome(self, hers: Array, his: Array) -> Utilities:
        return Utilities(self._cycle.attacks * hers + self._usability, his)

    def _on_best_type(self, attacks: Utilities) -> tuple[Array, Array]:
        """The utilities on a rational attacker's best type; among equals, the one that suits the auditor."""
        his = self._rational.attacker
        tied = his >= his.max(axis=1, keepdims=True) - self._tie
        chosen = np.arange(len(his)), np.where(tied, self._rational.auditor, -np.inf).argmax(axis=1)
        pays = his[chosen] > self._tie
        return pays * attacks.auditor[chosen], pays * attacks.attacker[chosen]

    def best_response(self) -> Utilities:
        """The paper's attacker."""
        return self._outcome(*self._on_best_type(self._rational))

    def fixed_type(self, index: int) -> Utilities:
        """He wants one record, and attacks it whenever that pays."""
        hers, his = self._rational.auditor[:, index], self._rational.attacker[:, index]
        return self._outcome((his > self._tie) * hers, (his > self._tie) * his)

    def quantal(self, rationality: float) -> Utilities:
        """He picks each option, staying away included, with odds exp(rationality × its utility)."""
        warned = np.maximum(self._p1 + self._q1, 1e-300)
        attacks = self._attacks((1 + np.tanh(rationality * self._if_warned / warned / 2)) / 2)
        scores = rationality * np.pad(attacks.attacker, ((0, 0), (0, 1)))
        odds = np.exp(scores - scores.max(axis=1, keepdims=True))
        shares = (odds / odds.sum(axis=1, keepdims=True))[:, :-1]
        return self._outcome((shares * attacks.auditor).sum(axis=1), (shares * attacks.attacker).sum(axis=1))

    def quit_and_retry(self) -> Utilities:
        """On the best-response type, he quits every warning and tries another record until one is silent.

        That makes him a repeater, and the only one, so the whole reserve goes to auditing him.
        """
        silent = self._p0 + self._q0
        promise = np.divide(self._p0, silent, out=np.zeros_like(silent), where=silent > 0)
        audit = np.minimum(1, promise + self._cycle.budget * self._cycle.reserve / self._costs)
        retries = (1 - silent) * (silent > 0)
        attacks = self._payoffs(self._p0 + retries * audit, self._q0 + retries * (1 - audit))
        return self._outcome(*self._on_best_type(attacks))
