"""Forms that were sent after their session had ended. They wait in memory until their officer is back."""

import threading
import time
from dataclasses import dataclass

from sagdb.console.forms import Draft
from sagdb.console.sessions import LIFE_SECONDS

# Anyone who reaches the console can send a form, so the oldest give way beyond these limits.
_MOST, _MOST_CHARACTERS = 1000, 1 << 25


@dataclass(frozen=True)
class _Kept:
    owner: tuple[str, str]
    draft: Draft
    since: float
    size: int


class Drafts:
    """An owner is a browser's random id and a role. A draft is given to nobody else."""

    def __init__(self) -> None:
        self._kept: list[_Kept] = []
        self._lock = threading.Lock()

    def keep(self, owner: tuple[str, str], draft: Draft) -> None:
        self.drop(owner, draft)
        size = sum(100 + len(name) + len(text) for name, text in draft.fields.items(multi=True)) + 2 * len(draft.action)
        with self._lock:
            self._kept.append(_Kept(owner, draft, time.monotonic(), size))
            while len(self._kept) > _MOST or sum(kept.size for kept in self._kept) > _MOST_CHARACTERS:
                del self._kept[0]

    def drop(self, owner: tuple[str, str], draft: Draft) -> None:
        """Forget earlier versions of this form."""
        same = (owner, draft.action, draft.fields.get("_id"))
        with self._lock:
            self._kept = [k for k in self._kept if (k.owner, k.draft.action, k.draft.fields.get("_id")) != same]

    def of(self, owner: tuple[str, str]) -> list[Draft]:
        """The latest first. Every draft that is older than the longest session is forgotten."""
        with self._lock:
            self._kept = [kept for kept in self._kept if time.monotonic() - kept.since < LIFE_SECONDS]
            return [kept.draft for kept in reversed(self._kept) if kept.owner == owner]
