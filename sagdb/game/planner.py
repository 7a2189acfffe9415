"""Keeping a plan at hand as a cycle goes on."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace

from sagdb.game.closed_form import solve_closed
from sagdb.game.limits import full_price, limits_for, plain_plan
from sagdb.game.model import AlertType, Plan, Profile, Scheme
from sagdb.game.policies import has_closed_form, solve
from sagdb.game.population import DOUBT, UNAWARE
from sagdb.game.reach import split_for

PACINGS = ("spread", "rollback")

FALLBACK = "fallback"
"""The `policy` of an `sse` plan that stands in because the configured policy's solver failed."""

# A numerical plan is solved afresh when the budget or the forecast has moved by this share.
_DRIFT = 0.03

Runner = Callable[[Callable[[], Plan]], Future[Plan]]
"""Starts a solve. It may return before the solve has finished."""


@dataclass(frozen=True)
class Terms:
    """Everything configured that bears on a decision."""

    types: tuple[AlertType, ...]
    policy: str = "ossp"
    pacing: str = "spread"
    refund_quits: bool = True
    margin: float = 0.0
    attacks: float = 1.0
    rollback_threshold: float = 1.0
    profiles: tuple[Profile, ...] = ()
    doubt: float = DOUBT
    unaware: float = UNAWARE
    min_audit: float = 0.0
    max_warnings: float | None = None
    even_budget: float = 0.0
    """The part of a cycle's budget that is spread evenly over its alerts."""

    def floored(self, expected: Sequence[float]) -> "Terms":
        """These terms with `even_budget` turned into a `min_audit`, for a cycle that expects these alerts."""
        if not self.even_budget:
            return self
        floor = min(1.0, self.even_budget / full_price(self.types, expected))
        return replace(self, min_audit=max(self.min_audit, floor), even_budget=0.0)

    def warnings_left(self, given: float) -> float | None:
        return None if self.max_warnings is None else max(0.0, self.max_warnings - given)

    def solve(self, expected: Sequence[float], budget: float, warnings_given: float = 0.0) -> Plan:
        return solve(
            self.types,
            expected,
            budget,
            self.policy,
            margin=self.margin,
            attacks=self.attacks,
            profiles=self.profiles,
            doubt=self.doubt,
            unaware=self.unaware,
            min_audit=self.floored(expected).min_audit,
            max_warnings=self.warnings_left(warnings_given),
        )


def run_now(task: Callable[[], Plan]) -> Future[Plan]:
    future: Future[Plan] = Future()
    try:
        future.set_result(task())
    except Exception as error:
        future.set_exception(error)
    return future


def _shrunk(scheme: Scheme, share: float, floor: float = 0.0) -> Scheme:
    """A cheaper scheme: `scheme` for a share of the alerts, and the floor, without a warning, for the rest.

    The probability of an audit after a warning stays the same, so a warning deters as much as before.
    """
    kept = (share * scheme.warn_audit, share * scheme.warn_skip, share * scheme.silent_audit + (1 - share) * floor)
    return Scheme(*kept, max(0.0, 1 - math.fsum(kept)))


def _paced(amount: float, count: float) -> float:
    """The part of `amount` to plan on, so that a count that runs one Poisson deviation high still fits in it."""
    return amount * math.sqrt(count) / (1 + math.sqrt(count))


class Planner:
    """Solves closed forms for every alert, and numerical policies whenever the state has drifted."""

    def __init__(self, terms: Terms, runner: Runner = run_now, *, hold_back: bool = False) -> None:
        """With `hold_back`, a numerical plan leaves about one standard deviation of the budget and the cap unused."""
        self.terms, self._hold_back = terms, hold_back
        # Where the policy splits the types by their reach, all that is solved, kept and scaled down is the parts' plan.
        self.split = split_for(terms.policy, terms.types)
        self._solved = replace(terms, types=self.split.types) if self.split else terms
        self._runner = runner
        self._running: Future[Plan] | None = None
        self._asked: tuple[float, ...] | None = None
        self._latest: Plan | None = None
        self._failed = False

    def plan(
        self,
        expected: Sequence[float],
        budget: float,
        *,
        refunds: bool = False,
        warnings_given: float = 0.0,
        waiting: Sequence[float] = (),
    ) -> Plan:
        """A plan that `budget` can pay for. It never waits for a solve that is under way.

        With `refunds`, what the expected quits will give back counts as budget too. Once `warnings_given` has reached
        the cap, the plan warns only where a type always does. Accesses that have happened and are `waiting` to be
        decided, by type, are a floor under `expected`.
        """
        if self.split:
            return self.split.joined(self._plan(self.split.counts(expected, waiting), budget, refunds, warnings_given))
        if waiting:
            expected = [max(pair) for pair in zip(expected, waiting, strict=True)]
        return self._plan(expected, budget, refunds, warnings_given)

    def _plan(self, expected: Sequence[float], budget: float, refunds: bool, warnings_given: float) -> Plan:
        terms = self._solved
        left = terms.warnings_left(warnings_given)
        if has_closed_form(terms.policy, terms.margin) and not terms.min_audit and left is None:
            plan = solve_closed(terms.types, expected, budget, terms.policy, terms.attacks)
            if refunds and (more := self._refunds(plan, expected)):
                return solve_closed(terms.types, expected, budget + more, terms.policy, terms.attacks)
            return plan
        self._collect()
        if self._hold_back:
            least = min(budget, terms.min_audit * full_price(terms.types, expected))
            budget = least + _paced(budget - least, max(1.0, math.fsum(expected)))
            if left:
                warnings_given += left - _paced(left, left)
        more = min(budget, self._refunds(self._latest, expected)) if refunds and self._latest else 0.0
        state = (budget + more, math.fsum(expected), left or 0.0)
        if self._running is None and self._drifted(state):
            self._asked = state
            self._running = self._runner(lambda: terms.solve(expected, budget + more, warnings_given))
            self._collect()
        floor = limits_for(terms.types, expected, budget, terms.min_audit, None).floor
        if self._latest is None:
            plan = plain_plan(terms.types, expected, budget, floor, terms.attacks)
            return replace(plan, policy=FALLBACK) if self._failed else plan
        plan = self._latest
        if left == 0:
            plan = replace(plan, schemes=tuple(Scheme.unsignaled(scheme.coverage) for scheme in plan.schemes))
        rows = zip(terms.types, expected, plan.schemes, strict=True)
        cost = math.fsum(t.coverage_price(count) * scheme.coverage for t, count, scheme in rows)
        cost -= self._refunds(plan, expected) if refunds else 0.0
        if cost <= budget:
            return plan
        least = floor * full_price(terms.types, expected)
        share = max(0.0, budget - least) / (cost - least) if cost > least else 0.0
        return replace(
            plan, schemes=tuple(_shrunk(s, share, floor) for s in plan.schemes), floor=min(floor, plan.floor)
        )

    def _refunds(self, plan: Plan, expected: Sequence[float]) -> float:
        rows = zip(self._solved.types, expected, plan.schemes, strict=True)
        return sum([s.warn_audit * t.audit_cost * t.quit_probability * n for t, n, s in rows if s.warn_audit])

    def _drifted(self, state: tuple[float, ...]) -> bool:
        if self._asked is None:
            return True
        return any(abs(now - then) > _DRIFT * then for now, then in zip(state, self._asked, strict=True))

    def _collect(self) -> None:
        if self._running is not None and self._running.done():
            self._failed = self._running.exception() is not None
            self._latest = None if self._failed else self._running.result()
            self._running = None
