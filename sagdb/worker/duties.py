"""A duty of the worker. Each fails, waits and recovers by itself, so that one's failure does not stop the others."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from sagdb.db.session import Session

log = logging.getLogger("sagdb.worker")

# A duty that has failed for this long "keeps failing". A lock that is held for a moment does not come to that.
GRACE_SECONDS = 2.0


@dataclass
class Duty:
    name: str
    every: float
    """Seconds from a success to the next run."""
    first_retry: float = 1.0
    longest_retry: float = 60.0
    due: float = 0.0
    cause: str | None = None
    """The kind of error that it last failed with; None while it works."""
    interrupted: bool = False
    """Whether the connection was lost during its last run."""
    _failing_since: float = 0.0
    _retry: float = 0.0
    task: Callable[[Session], object] = lambda _: None
    """One run. It returns True if more work is waiting, and is then run again at once."""
    once: Callable[[Session], object] | None = None
    """What `worker --once` does for this duty, if anything."""
    vital: str = ""
    """What /health says while this duty fails. A duty without it is upkeep, which can wait."""
    apart: float | None = None
    """For a duty that is too slow to share the deciding thread: the seconds that a statement of it gets at first."""
    obstacle: Callable[[], str | None] = lambda: None
    """The kind of error that keeps the task from its work, if it does not raise one."""
    called: threading.Event = field(default_factory=threading.Event)
    """Wakes the thread of a duty that runs apart."""

    def call(self) -> None:
        """Make it due now, unless it is waiting after a failure."""
        if self.cause is None:
            self.due = 0.0
            self.called.set()

    @property
    def keeps_failing(self) -> bool:
        return self.cause is not None and time.monotonic() - self._failing_since >= GRACE_SECONDS

    def succeeded(self) -> None:
        if self.cause is not None:
            log.info("a duty works again", extra={"duty": self.name})
        self.cause, self.due = None, time.monotonic() + self.every

    def failed(self, cause: str, *, back_off: bool = True) -> None:
        now = time.monotonic()
        if self.cause is None:
            self._failing_since, self._retry = now, self.first_retry
        if cause != self.cause:
            log.error("a duty failed, and will be tried again", extra={"duty": self.name, "cause": cause})
        self.cause = cause
        if back_off:
            self.due, self._retry = now + self._retry, min(self.longest_retry, 2 * self._retry)
