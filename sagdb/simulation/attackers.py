"""What each kind of attacker gains at a moment, and what that costs the auditor."""

import math
from collections.abc import Sequence
from copy import copy
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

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
        flat = chain.from_iterable(chain.from_iterable(moment.schemes for moment in moments))
        p1, q1, p0, q0 = np.moveaxis(np.fromiter(flat, float).reshape(-1, len(types), 4), 2, 0)
        self._reach = np.array([t.reach for t in types])
        self._at_gate, self._unwarnable = (p1, q1, p0, q0), np.minimum(1, p1 + p0)
        for row, moment in enumerate(moments):
            if moment.unwarnable:
                self._unwarnable[row] = moment.unwarnable
        self._his = np.array([(t.attacker_caught, t.attacker_missed) for t in types]).T
        self._hers = np.array([(t.auditor_caught, t.auditor_missed) for t in types]).T
        self._costs = np.array([t.audit_cost for t in types])
        self._tie = 1e-7 * float(self._his[1].max())
        self._face()
        p1, q1, p0, q0 = self._p1, self._q1, self._p0, self._q0
        expected = np.array([moment.expected for moment in moments]).reshape(-1, len(types))
        self._usability = ((p1 + q1) * expected) @ [t.warning_loss(1) for t in types]
        self._if_silent = p0 / np.maximum(p0 + q0, 1e-300)
        self._retries = (p1 + q1) * (p0 + q0 > 0)
        self._lift = 0.0

    def _face(self) -> None:
        """Work out the joint probabilities over both ways in, and a rational attacker's answer to them."""
        p1, q1, p0, q0 = (self._reach * part for part in self._at_gate)
        self._p1, self._q1 = p1, q1
        self._p0, self._q0 = p0 + (1 - self._reach) * self._unwarnable, q0 + (1 - self._reach) * (1 - self._unwarnable)
        self._if_warned = p1 * self._his[0] + q1 * self._his[1]
        self._rational = self._attacks(self._if_warned > self._tie)

    def closed(self, lift: float) -> "Attackers":
        """The same moments, for attackers who know that the close adds `lift` of each gap to a certain audit."""
        other, kept = copy(self), 1 - lift
        other._lift = lift
        p1, q1, p0, q0 = self._at_gate
        other._at_gate = p1 + lift * q1, kept * q1, p0 + lift * q0, kept * q0
        other._unwarnable = lift + kept * self._unwarnable
        other._face()
        return other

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

    def mis_guessed(self, error: float, random: np.random.Generator, draws: int = 4) -> Utilities:
        """The paper's attacker, if each gain is the configured one × exp(error × Z). Each moment has its own draws."""
        gains = self._his[1] * np.exp(error * random.standard_normal((draws, *self._p1.shape)))
        proceeds = self._p1 * self._his[0] + self._q1 * gains > self._tie
        caught, missed = self._p0 + proceeds * self._p1, self._q0 + proceeds * self._q1
        hers, his = self._payoffs(caught, missed).auditor, caught * self._his[0] + missed * gains
        best = his.max(axis=2)
        pays = best > self._tie
        chosen = np.where(his >= best[:, :, None] - self._tie, hers, -np.inf).max(axis=2)
        return self._outcome((pays * chosen).mean(axis=0), (pays * best).mean(axis=0))

    def population(self, shares: Sequence[float], doubt: float, unaware: float) -> Utilities:
        """The snoopers of `sagdb.game.population`, by its formula, for all moments at once."""
        hers, his = np.zeros_like(self._p1), np.zeros_like(self._p1)
        mean_gain = self._his[1] * math.exp(min(doubt**2 / 2, 100))
        p1, q1, p0, q0 = (self._reach * part for part in self._at_gate)
        branches = [(p1, q1, 0.0), (p0, q0, unaware)]
        if (beyond := 1 - self._reach).any():
            branches.append((beyond * self._unwarnable, beyond * (1 - self._unwarnable), unaware))
        for caught, missed, heedless in branches:
            risk = np.log(np.maximum(caught * -self._his[0], 1e-100) / np.maximum(missed * self._his[1], 1e-100))
            edge = -risk / doubt if doubt else np.where(risk < -1e-9, np.inf, -np.inf)
            # Those who attack are those with the higher gains, so they hold more than their share of the gain.
            attacking, gaining = (heedless + (1 - heedless) * ndtr(edge + shift) for shift in (0, doubt))
            hers += attacking * missed * self._hers[1]
            his += attacking * caught * self._his[0] + gaining * missed * mean_gain
        return self._outcome(hers @ shares, his @ shares)

    def retry_risk(self, claims: float) -> Array:
        """His audit probability as a repeater, who shares the reserve with honest repeaters' `claims` on it."""
        gap = 1 - self._if_silent
        wanted = np.maximum(claims + gap * self._costs, 1e-300)
        return np.asarray(1 - gap * (1 - np.minimum(1, self._cycle.budget * self._cycle.reserve / wanted)))

    def quit_and_retry(self, claims: float = 0.0) -> Utilities:
        """On the best-response type, he quits every warning and tries another record until one is silent."""
        audit = self._lift + (1 - self._lift) * self.retry_risk(claims)
        attacks = self._payoffs(self._p0 + self._retries * audit, self._q0 + self._retries * (1 - audit))
        return self._outcome(*self._on_best_type(attacks))

    def retrying(self, claims: float) -> Array:
        """Three totals over the moments at which an attacker can dodge a warning by quitting and trying again.

        They are the number of such moments, the sum of his audit probabilities, and the sum of the reserves that would
        deter him, in audits. At each moment he takes the type that needs the largest reserve.
        """
        gap = 1 - self._if_silent
        short = np.maximum(0, self._his[1] / (self._his[1] - self._his[0]) - self._if_silent)
        needed = np.where(self._retries > 1e-9, short / np.maximum(gap, 1e-300) * (claims + gap * self._costs), -1)
        chosen = np.arange(len(needed)), needed.argmax(axis=1)
        can = needed[chosen] >= 0
        return np.array([can.sum(), self.retry_risk(claims)[chosen] @ can, needed[chosen] @ can])
