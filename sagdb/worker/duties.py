"""The worker's duties. Each fails, waits and recovers by itself, so that one's failure does not stop the others."""

import logging
import time
from dataclasses import dataclass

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
