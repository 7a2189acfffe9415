"""Claim, decide, record; and what to do when a batch does not go in."""

import logging
import random
import time
from collections.abc import Callable

import psycopg
from psycopg import errors

from sagdb.db import cycles, history, queue, settings
from sagdb.db.connection import Connection, Row, kind_of
from sagdb.db.queue import Entry
from sagdb.deciding.batch import Batch
from sagdb.deciding.context import Context, load_context
from sagdb.game.decider import Purse
from sagdb.game.planner import Runner, run_now

log = logging.getLogger("sagdb.worker")

BATCH_SIZE = 1000
# A batch is cut short after this long, so that its first request is not kept waiting for its last.
_BATCH_SECONDS = 0.1
_POSTPONE_SECONDS = 1.0
# When this many entries in a row are set aside, the fault is taken to be the worker's and not theirs.
_SET_ASIDE_STREAK = 3
_RACES = (errors.UniqueViolation, errors.LockNotAvailable, errors.DeadlockDetected, errors.SerializationFailure)
_BAD_ENTRY = (psycopg.DataError, psycopg.IntegrityError, errors.ProgramLimitExceeded, errors.RaiseException)


class Dispatcher:
    """Decides queued entries on one connection.

    With `closing` it acts for `close-cycle`: only on cycles up to that one, and without a signal.
    """

    def __init__(
        self,
        conn: Connection,
        runner: Runner = run_now,
        closing: int | None = None,
        observe: Callable[[Batch], None] | None = None,
        batch_size: int = BATCH_SIZE,
    ) -> None:
        self.conn = conn
        self.decided = 0
        self._runner, self._closing, self._observe = runner, closing, observe
        self._size = self._largest = batch_size
        self._contexts: dict[tuple[int, int, int], Context] = {}
        self._history_version: int | None = None
        self._postponed: dict[int, float] = {}
        self._collided: int | None = None
        self._queued: dict[int, tuple[dict[str, int], int]] = {}
        self._blocked_by: str | None = None
        self._streak: tuple[int, str] = (0, "")

    @property
    def obstacle(self) -> str | None:
        """The kind of error that keeps batches from going in although `step` raises none, or None."""
        count, cause = self._streak
        return self._blocked_by or (cause if count >= _SET_ASIDE_STREAK else None)

    def forget_set_aside(self) -> None:
        """Stop reporting entries that were set aside as an obstacle. Call it once none is left."""
        self._streak = (0, "")

    def drain(self) -> None:
        while self.step() or self._claim(1):
            pass

    def step(self) -> bool:
        """Handle one batch. Returns whether more is known to be waiting."""
        size = self._size
        try:
            entries = self._claim(size)
            if not entries and not self._postponed:
                self._blocked_by = None
            more = len(entries) == size
            for cycle_id in dict.fromkeys(entry.cycle_id for entry in entries):
                more |= not self._handle([entry for entry in entries if entry.cycle_id == cycle_id])
        except Exception:
            # Count the queue afresh, since the failed batch has counted it down. A smaller batch may fit a time limit.
            self._queued, self._size = {}, max(1, size // 4)
            raise
        return more

    def prepare(self) -> Row | None:
        """Have the running cycle's forecast and plan ready before its next alert. Returns the cycle."""
        cycles.open_due(self.conn)
        cycle, version = cycles.find(self.conn), settings.latest_version(self.conn)
        if cycle is None or version is None:
            return None
        imported = history.version(self.conn)
        if imported != self._history_version:
            self._history_version, self._contexts = imported, {}
        context = self._context(cycle["cycle_id"], cycle["config_version"], version)
        where = cycles.position(cycle, cycles.now(self.conn).timestamp())
        context.decider.plan(Purse(cycle["remaining"], cycle["alerts"], cycle["warnings"]), where)
        return cycle

    def _claim(self, most: int) -> list[Entry]:
        if self._postponed and self._closing is None:
            now = time.monotonic()
            self._postponed = {entry: until for entry, until in self._postponed.items() if until > now}
        return queue.claim(self.conn, most, self._postponed, self._closing)

    def _context(self, cycle_id: int, cycle_version: int, version: int) -> Context:
        key = (cycle_id, cycle_version, version)
        if key not in self._contexts:
            if len(self._contexts) >= 8:
                del self._contexts[next(iter(self._contexts))]
            signals = self._closing is None
            self._contexts[key] = load_context(self.conn, cycle_id, version, self._runner, signals=signals)
        return self._contexts[key]

    def _waiting(self, entry: Entry) -> dict[str, int] | None:
        if entry.kind != "seen":
            return None
        if entry.entry_id > self._queued.get(entry.cycle_id, ({}, 0))[1]:
            counts, last = queue.queued_by_type(self.conn, entry.cycle_id)
            self._queued = {entry.cycle_id: (counts, max(last, entry.entry_id))}
        return self._queued[entry.cycle_id][0]

    def _handle(self, entries: list[Entry]) -> bool:
        """Decide and record one cycle's entries. Returns whether all of them went in."""
        batch, deadline = Batch(entries[0]), None
        for entry in entries:
            context = self._context(entry.cycle_id, entry.cycle_version, entry.config_version)
            waiting = self._waiting(entry)
            deadline = deadline or time.monotonic() + _BATCH_SECONDS
            try:
                batch.add(entry, context, waiting)
            except Exception as error:
                self._set_aside(entry, type(error).__name__)
                return False
            if time.monotonic() > deadline:
                break
        if not self._record(batch, entries[0]):
            self._queued = {}
            return False
        self._size = min(self._largest, 2 * self._size)
        self._blocked_by, self._streak = None, (0, "")
        self.decided += len(batch.changes.decided)
        if self._observe:
            self._observe(batch)
        return len(batch.changes.entries) == len(entries)

    def _record(self, batch: Batch, first: Entry) -> bool:
        count = len(batch.changes.entries)
        try:
            if queue.record(self.conn, batch.changes):
                return True
            # Another worker has the queue in hand. Stay out of its way for about a batch.
            time.sleep(random.uniform(0, 0.001 + 0.0002 * count))
        except (*_RACES, *_BAD_ENTRY) as error:
            # A caller who sits on an uncommitted answer holds up that one ticket, and not the worker.
            if isinstance(error, errors.LockNotAvailable) and "sagdb.answer" not in (error.diag.context or ""):
                self._blocked_by = kind_of(error)
            if count > 1:
                self._size = max(1, count // 4)
            elif isinstance(error, errors.UniqueViolation) and self._collided != first.entry_id:
                # The request timed out and stored its own answer first. The next claim sees that answer, so only a
                # second collision on the same entry is a fault.
                self._collided = first.entry_id
            elif isinstance(error, _BAD_ENTRY):
                self._set_aside(first, kind_of(error))
            else:
                self._postponed[first.entry_id] = time.monotonic() + _POSTPONE_SECONDS
        return False

    def _set_aside(self, entry: Entry, cause: str) -> None:
        """`cause` is the kind of error alone: its message could quote a key."""
        log.error("set aside a queue entry that cannot be decided", extra={"entry": entry.entry_id, "cause": cause})
        self._queued, self._streak = {}, (self._streak[0] + 1, cause)
        if self._closing is None:
            queue.set_aside(self.conn, entry.entry_id, cause)
        else:
            self._postponed[entry.entry_id] = 0.0
