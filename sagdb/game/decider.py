"""The decision code. The worker, `close-cycle` and the simulator all run this, and nothing else."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from sagdb.game.forecast import Forecast
from sagdb.game.model import Plan
from sagdb.game.planner import Planner, Runner, Terms, run_now
from sagdb.game.signal import Signal, choose_signal

# The expected alerts from which `targeted` holds some budget back. In a cycle of fewer, the forecast's cushion already
# leaves much of the budget unpromised.
_BUSY_CYCLE = 100


@dataclass(slots=True)
class Purse:
    """What is left of a cycle's budget, how many alerts have drawn on it, and how many of those were warned."""

    remaining: float
    alerts: int = 0
    warnings: int = 0


@dataclass(slots=True)
class Stake:
    """One alert's claim on the budget."""

    owed: float
    """Its promise times its audit cost."""
    held: float
    state: str
    """`open` while a warning is unanswered, then `quit` or `through`."""

    def quit(self, purse: Purse, refund: bool) -> float | None:
        """Note a quit. Returns the refund, or None if the quit changes nothing."""
        if self.state != "open":
            return None
        amount = self.held if refund else 0.0
        self.state, self.held = "quit", self.held - amount
        purse.remaining += amount
        return amount

    def go_through(self, purse: Purse) -> float | None:
        """Note that the actor got the record. Returns the new charge, or None if he had it already."""
        if self.state == "through":
            return None
        amount = min(max(0.0, self.owed - self.held), purse.remaining)
        self.state, self.held = "through", self.held + amount
        purse.remaining -= amount
        return amount


class Ruling(NamedTuple):
    signal: Signal
    plan: Plan


class Decider:
    """Forecast, pace, solve, signal and charge."""

    def __init__(
        self,
        terms: Terms,
        forecast: Forecast,
        runner: Runner = run_now,
        *,
        correct: bool = True,
        counting_from: float = 0.0,
    ) -> None:
        """`correct` lets the count so far correct the forecast. That count began at `counting_from`."""
        self.terms, self.forecast = terms, forecast
        self.index = {t.name: index for index, t in enumerate(terms.types)}
        # The forecast's cushion allows for more alerts than expected, but not for chance in their types and in which
        # are warned. `targeted` makes large promises on few alerts, so that chance could empty its budget.
        hold_back = terms.policy == "targeted" and terms.pacing == "spread" and sum(forecast.whole_cycle) >= _BUSY_CYCLE
        self._planner = Planner(terms.floored(forecast.whole_cycle), runner, hold_back=hold_back)
        self._correct = correct
        self._uncounted = sum(forecast.whole_cycle) - sum(forecast.expected(counting_from))
        # Count the refunds of expected quits as budget. Otherwise they would be spent only once they had come, and the
        # early hours would get the fewest audits.
        self._plans_refunds = terms.refund_quits and terms.pacing == "spread"

    def planned_for(self, purse: Purse, position: float) -> list[float]:
        seen = purse.alerts + self._uncounted if self._correct else None
        if self.terms.pacing == "rollback":
            return self.forecast.rollback(position, seen, self.terms.rollback_threshold)
        return self.forecast.spread(position, seen)

    def plan(
        self, purse: Purse, position: float, waiting: Mapping[str, int] | None = None, *, warnable: bool = True
    ) -> Plan:
        """The plan in force. Alerts known to be `waiting`, by type, are a floor under the forecast."""
        return self._planner.plan(
            self.planned_for(purse, position),
            purse.remaining,
            # A plan that knows its reach expects refunds of the gate's alerts alone, so one plan serves both ways in.
            refunds=self._plans_refunds and (warnable or self._planner.split is not None),
            warnings_given=purse.warnings,
            waiting=[waiting.get(t.name, 0) for t in self.terms.types] if waiting else (),
        )

    def decide(
        self,
        purse: Purse,
        type_index: int,
        position: float,
        draw: float | None,
        quit_at: float | None = None,
        waiting: Mapping[str, int] | None = None,
    ) -> Ruling:
        """Decide one alert and charge the purse. `draw` and `quit_at` are as in `choose_signal`."""
        plan = self.plan(purse, position, waiting, warnable=draw is not None)
        alert_type, scheme = self.terms.types[type_index], plan.scheme_for(type_index, draw is not None)
        signal = choose_signal(alert_type, scheme, purse.remaining, draw, quit_at)
        purse.remaining -= signal.charge
        purse.alerts += 1
        purse.warnings += signal.signal == "warn"
        return Ruling(signal, plan)
