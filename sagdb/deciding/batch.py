"""Turning one cycle's queued entries into alerts, answers and ledger entries."""

from sagdb.db.cycles import position
from sagdb.db.queue import Changes, Entry
from sagdb.deciding.context import Context
from sagdb.game.chance import uniform
from sagdb.game.decider import Purse, Stake


class Batch:
    def __init__(self, first: Entry) -> None:
        self.changes = Changes(first.cycle_id, first.cycle_version, first.step, first.step, first.remaining)
        self.waits: list[tuple[float, bool]] = []
        """For each new alert: when it was queued, and whether its request had timed out."""
        self._purse = Purse(first.remaining, first.alerts, first.warnings)
        self._alerts: dict[tuple[str, str], tuple[str, Stake]] = {}
        self._types: dict[tuple[str, str], str | None] = {}
        self._answered: set[str] = set()

    def add(self, entry: Entry, context: Context, waiting: dict[str, int] | None) -> None:
        """Fold an entry in. `waiting` has the number of queued pairs of each type, and is counted down."""
        # A pair is decided for one type in a batch. Whether another type raises a further alert depends on that
        # decision, so such an entry and the pair's later ones stay queued for the next batch.
        pair, kind = (entry.actor, entry.subject), entry.alert_type or entry.type
        if self._types.setdefault(pair, kind) != kind:
            self._types[pair] = None
            return
        # `earlier` is set if the entry's alert is in a cycle that has closed, and the entry is then dropped. The
        # exception is an alert that was quit and so left out of that draw: opening the record now raises it again.
        counts = entry.earlier is None or (entry.earlier == "left out" and entry.kind in ("seen", "proceed"))
        if counts and not (entry.quiet and pair not in self._alerts):
            if pair not in self._alerts:
                if entry.alert_ticket is None:
                    self._alerts[pair] = self._raise(entry, context, waiting)
                else:
                    self._alerts[pair] = entry.outcome, Stake(entry.owed, entry.held, entry.state)
            outcome, stake = self._alerts[pair]
            if entry.kind == "request":
                self._answer(entry, outcome, timed_out=context.secret is None)
            elif entry.kind == "quit":
                self._settle(entry, "quit", stake.quit(self._purse, context.decider.terms.refund_quits))
            else:
                self._settle(entry, "through", stake.go_through(self._purse))
        self.changes.entries.append(entry.entry_id)
        self.changes.remaining = self._purse.remaining

    def _raise(self, entry: Entry, context: Context, waiting: dict[str, int] | None) -> tuple[str, Stake]:
        draw = None
        if entry.kind == "request" and entry.answered is None and not entry.seen_first and context.secret:
            draw = uniform(context.secret, "signal", entry.actor, entry.subject)
        decider = context.decider
        index = decider.index[entry.type]
        if waiting and entry.type in waiting:
            waiting[entry.type] -= 1
        where = position(context.cycle, entry.at)
        signal, plan = decider.decide(self._purse, index, where, draw, entry.quit_at, waiting)

        if entry.kind == "quit":
            outcome = "warn"
        elif entry.kind != "request":
            outcome = "allow"
        elif entry.answered is not None:
            outcome = entry.answered
        elif context.secret is None and not entry.seen_first:
            outcome = context.config.cycle.on_timeout
        else:
            outcome = "warn" if signal.signal == "warn" else "allow"

        cost = decider.terms.types[index].audit_cost
        p1, q1, p0, q0 = plan.scheme_for(index, draw is not None)
        self.changes.to_step += 1
        self.changes.decided.append(
            {
                "entry": entry.entry_id,
                "step": self.changes.to_step,
                "reissued": entry.earlier is not None,
                "signal": signal.signal,
                "basis": signal.basis,
                "outcome": outcome,
                "policy": plan.policy,
                "p1": p1,
                "q1": q1,
                "p0": p0,
                "q0": q0,
                "probability": signal.probability,
                "cost": cost,
                "charge": signal.charge,
            }
        )
        self.waits.append((entry.at, entry.answered is not None))
        return outcome, Stake(signal.probability * cost, signal.charge, "through" if outcome == "allow" else "open")

    def _answer(self, entry: Entry, outcome: str, timed_out: bool) -> None:
        if entry.ticket in self._answered:
            return
        self._answered.add(entry.ticket)
        if entry.answered is None:
            self.changes.answered.append({"entry": entry.entry_id, "outcome": outcome, "timed_out": timed_out})
        if (entry.answered or outcome) == "allow":
            self.changes.permitted.append(entry.entry_id)

    def _settle(self, entry: Entry, kind: str, amount: float | None) -> None:
        if amount is not None:
            self.changes.to_step += 1
            step = self.changes.to_step
            settled = {"entry": entry.entry_id, "step": step, "kind": kind, "amount": amount, "type": entry.alert_type}
            self.changes.settled.append(settled)
