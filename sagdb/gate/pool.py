"""One process's connections, and the turns that calls take at them.

The pool of psycopg_pool does not fit here. Its threads and tasks survive neither a fork nor their event loop, it opens
one connection at a time so that one that hangs holds up the rest, and it hands out every dead connection in turn.
This one has nothing running between calls, and nothing in it blocks, so threads and event loops can all use it.
"""

import contextlib
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future

import psycopg
from psycopg.pq import PipelineStatus, TransactionStatus

from sagdb.gate.wire import Link

_LONGEST_REST, _LONGEST_LIFE = 600, 3600
_CANCEL_SECONDS = 2


def in_background(work: Callable[[], None]) -> None:
    threading.Thread(target=work, name="sagdb-gate", daemon=True).start()


class Pool:
    """After a fork the child holds a copy of its parent's pool. `inherited` keeps it from touching that copy."""

    def __init__(self, size: int) -> None:
        self._pid = os.getpid()
        self._lock = threading.RLock()
        self._free = size
        self._waiting: deque[Future[None]] = deque()
        self._idle: deque[Link] = deque()
        self._trusted_from = 0.0

    @property
    def inherited(self) -> bool:
        return self._pid != os.getpid()

    def enter(self) -> Future[None] | None:
        """Take a turn. If none is free, returns a future that is done when one is; first come, first served."""
        with self._lock:
            if self._free:
                self._free -= 1
                return None
            turn: Future[None] = Future()
            self._waiting.append(turn)
            return turn

    def leave(self, turn: Future[None] | None) -> None:
        """End the turn, or the wait for one, that `enter` gave."""
        if self.inherited:
            return
        with self._lock:
            if turn is not None and not turn.done():
                self._waiting.remove(turn)
            elif self._waiting:
                self._waiting.popleft().set_result(None)
            else:
                self._free += 1

    def take(self) -> Link | None:
        """The idle connection that was used last, so that those which are not needed grow old and are closed."""
        with self._lock:
            while self._idle and time.monotonic() - self._idle[0].rested > _LONGEST_REST:
                self._idle.popleft().close()
            return self._idle.pop() if self._idle else None

    def give_back(self, link: Link) -> None:
        if self.inherited:
            return
        status, link.rested = link.pgconn.transaction_status, time.monotonic()
        if status == TransactionStatus.ACTIVE:
            in_background(lambda: _cancel(link))
            return
        sound = status == TransactionStatus.IDLE and link.pgconn.pipeline_status == PipelineStatus.OFF
        with self._lock:
            if sound and link.born >= max(self._trusted_from, link.rested - _LONGEST_LIFE):
                self._idle.append(link)
            else:
                link.close()

    def distrust(self, before: float) -> None:
        """Close the connections opened before a moment: the idle ones now, and the others as they come back."""
        if self.inherited:
            return
        with self._lock:
            self._trusted_from = max(self._trusted_from, before)
            while self._idle:
                self._idle.pop().close()


def _cancel(link: Link) -> None:
    """Cancel an abandoned call. Otherwise a slow server would go on with it, and keep a backend busy."""
    with contextlib.suppress(psycopg.Error), contextlib.closing(link):
        # An older libpq cannot cancel within a time limit.
        if psycopg.capabilities.has_cancel_safe():
            link.cancel_safe(timeout=_CANCEL_SECONDS)
