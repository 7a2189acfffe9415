"""Keeping a plan at hand as a cycle goes on."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace

from sagdb.game.closed_form import solve_closed
from sagdb.game.model import AlertType, Plan, Profile, Scheme
from sagdb.game.policies import has_closed_form, solve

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

    def solve(self, expected: Sequence[float], budget: float) -> Plan:
        return solve(
            self.types, expected, budget, self.policy, margin=self.margin, attacks=self.attacks, profiles=self.profiles
        )


def run_now(task: Callable[[], Plan]) -> Future[Plan]:
    future: Future[Plan] = Future()
    try:
        future.set_result(task())
    except Exception as error:
        future.set_exception(error)
    return future


def _shrunk(scheme: Scheme, share: float) -> Scheme:
    """Follow `scheme` for a share of the alerts and ignore the rest: a warning still means as much."""
    kept = (share * scheme.warn_audit, share * scheme.warn_skip, share * scheme.silent_audit)
    return Scheme(*kept, max(0.0, 1 - math.fsum(kept)))


class Planner:
    """Solves closed forms for every alert, and numerical policies whenever the state has drifted."""

    def __init__(self, terms: Terms, runner: Runner = run_now) -> None:
        self.terms = terms
        self._runner = runner
        self._running: Future[Plan] | None = None
        self._asked: tuple[float, float] | None = None
        self._latest: Plan | None = None
        self._failed = False

    def plan(self, expected: Sequence[float], budget: float, *, refunds: bool = False) -> Plan:
        """A plan that `budget` can pay for. It never waits for a solve that is under way.

        With `refunds`, what the expected quits will give back counts as budget too.
        """
        terms = self.terms
        if has_closed_form(terms.policy, terms.margin):
            plan = solve_closed(terms.types, expected, budget, terms.policy, terms.attacks)
            if refunds and (more := self._refunds(plan, expected)):
                return solve_closed(terms.types, expected, budget + more, terms.policy, terms.attacks)
            return plan
        self._collect()
        more = min(budget, self._refunds(self._latest, expected)) if refunds and self._latest else 0.0
        state = (budget + more, math.fsum(expected))
        if self._running is None and self._drifted(state):
            self._asked = state
            self._running = self._runner(lambda: terms.solve(expected, budget + more))
            self._collect()
        if self._latest is None:
            plan = solve_closed(terms.types, expected, budget, "sse", terms.attacks)
            return replace(plan, policy=FALLBACK) if self._failed else plan
        rows = zip(terms.types, expected, self._latest.schemes, strict=True)
        cost = math.fsum(t.coverage_price(count) * scheme.coverage for t, count, scheme in rows)
        cost -= self._refunds(self._latest, expected) if refunds else 0.0
        if cost <= budget:
            return self._latest
        return replace(self._latest, schemes=tuple(_shrunk(s, budget / cost) for s in self._latest.schemes))

    def _refunds(self, plan: Plan, expected: Sequence[float]) -> float:
        rows = zip(self.terms.types, expected, plan.schemes, strict=True)
        return sum([s.warn_audit * t.audit_cost * t.quit_probability * n for t, n, s in rows if s.warn_audit])

    def _drifted(self, state: tuple[float, float]) -> bool:
        if self._asked is None:
            return True
        return any(abs(now - then) > _DRIFT * then for now, then in zip(state, self._asked, strict=True))

    def _collect(self) -> None:
        if self._running is not None and self._running.done():
            self._failed = self._running.exception() is not None
            self._latest = None if self._failed else self._running.result()
            self._running = None
