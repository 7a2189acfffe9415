"""Playing one day's visits through the real gate, with the ordinary accesses between them."""

import heapq
from collections.abc import Callable
from datetime import datetime, timedelta

from sagdb.config import Config
from sagdb.db import clock
from sagdb.db.connection import Connection, value
from sagdb.demo.cast import Visit
from sagdb.demo.routine import Access
from sagdb.demo.snoopers import Fate, Snooper
from sagdb.game.model import Scheme
from sagdb.game.signal import scheme_in_effect
from sagdb.gate import Gate

Pair = tuple[str, str]

_VISITS_PER_WRITE = 20


class Stage:
    def __init__(self, conn: Connection, gate: Gate, config: Config, midnight: datetime) -> None:
        self._conn, self._gate, self._config, self._midnight = conn, gate, config, midnight
        plan = config.terms.solve(config.expected, config.cycle.spendable)
        self._opening_schemes = {spec.name: scheme for spec, scheme in zip(config.types, plan.schemes, strict=True)}
        self._coming: list[Access] = []
        self.accesses = 0
        self.fates: dict[Pair, Fate] = {}
        """What became of each snooper. One who got in counts as missed until `note_draw` finds otherwise."""

    def play(self, visits: list[Visit], ordinary: list[Access], until: float, step: Callable[[], object]) -> None:
        """Play up to a position in the day. `step` is called before each visit."""
        self._coming = sorted(ordinary)
        for number, visit in enumerate(visits):
            if visit.access.at >= until:
                break
            step()
            clock.set_clock(self._conn, self._moment(visit.access.at))
            if number % _VISITS_PER_WRITE == 0:
                self._write_log(visit.access.at)
            if visit.snooper:
                self.fates[str(visit.access.actor), str(visit.access.subject)] = self._snoop(visit, visit.snooper)
            elif self._ask(visit):
                for access in visit.afterwards:
                    heapq.heappush(self._coming, access)
        clock.set_clock(self._conn, self._moment(until) - timedelta(microseconds=1))
        self._write_log(until)

    def note_draw(self, cycle_id: int) -> None:
        for pair in self._conn.execute("SELECT actor, subject FROM sagdb.audits WHERE cycle_id = %s", [cycle_id]):
            if self.fates.get(pair) is Fate.MISSED:
                self.fates[pair] = Fate.DRAWN

    def _moment(self, at: float) -> datetime:
        return self._midnight + timedelta(days=at)

    def _write_log(self, until: float) -> None:
        """Write the accesses that are due to the watched table, in one statement."""
        with self._conn.cursor().copy("COPY access_log (staff_id, patient_id, accessed_at, action) FROM STDIN") as copy:
            while self._coming and self._coming[0].at < until:
                at, actor, subject, action = heapq.heappop(self._coming)
                copy.write_row((actor, subject, self._moment(at), action))
                self.accesses += 1

    def _ask(self, visit: Visit) -> bool:
        """Ask the gate, and answer its warning. Returns whether the user got in."""
        self.accesses += 1
        decision = self._gate.request(visit.access.actor, visit.access.subject, visit.access.action)
        if decision.outcome == "warn":
            proceeds = not visit.quits
            if visit.snooper:
                query = "SELECT audit_probability FROM sagdb.alerts WHERE ticket = %s"
                # A warning that was given because the worker was late has promised nothing yet.
                proceeds = visit.snooper.dares(value(self._conn, query, [decision.ticket]) or 0.0)
            decision = self._gate.respond(decision.ticket, proceeds, visit.reason if proceeds else None)
        return decision.outcome == "allow"

    def _snoop(self, visit: Visit, snooper: Snooper) -> Fate:
        if not snooper.tries(self._known_scheme(snooper)):
            return Fate.STAYED_AWAY
        return Fate.MISSED if self._ask(visit) else Fate.BACKED_OUT

    def _known_scheme(self, snooper: Snooper) -> Scheme:
        """The scheme that his type's latest alert met today or, before the first, the plan for a whole day."""
        latest = self._conn.execute(
            """SELECT warn_audit, warn_skip, silent_audit, silent_skip FROM sagdb.alert
               WHERE type = %s AND raised_at >= %s ORDER BY cycle_id DESC, step DESC LIMIT 1""",
            [snooper.wants.name, self._midnight],
        ).fetchone()
        scheme = Scheme(*latest) if latest else self._opening_schemes[snooper.wants.name]
        return scheme_in_effect(snooper.wants, scheme, self._config.cycle.spendable)
