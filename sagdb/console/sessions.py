"""Officers' sessions, which exist in this process's memory and nowhere else."""

import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from sagdb.console.credentials import Credentials

IDLE_SECONDS = 30 * 60
LIFE_SECONDS = 10 * 3600
MOST_FOR_A_ROLE = 10


@dataclass
class _Session:
    officer: Credentials
    began: float
    used: float


class Sessions:
    def __init__(self) -> None:
        self.clock: Callable[[], float] = time.time
        self._open: dict[str, _Session] = {}
        self._lock = threading.Lock()

    def begin(self, officer: Credentials) -> str:
        """A new session's id. A role that has too many loses its oldest."""
        key, now = secrets.token_urlsafe(32), self.clock()
        with self._lock:
            self._open[key] = _Session(officer, now, now)
            own = [other for other, found in self._open.items() if found.officer.role == officer.role]
            for other in own[:-MOST_FOR_A_ROLE]:
                del self._open[other]
        return key

    def resume(self, key: str) -> Credentials | None:
        """Whose session this is, if it still lasts. Every expired session is forgotten, with its password."""
        now = self.clock()
        with self._lock:
            self._open = {
                other: found
                for other, found in self._open.items()
                if now - found.used < IDLE_SECONDS and now - found.began < LIFE_SECONDS
            }
            if key not in self._open:
                return None
            self._open[key].used = now
            return self._open[key].officer

    def end(self, key: str) -> None:
        with self._lock:
            self._open.pop(key, None)
