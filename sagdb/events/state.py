"""The state file, which says how far the events have been written."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path

from sagdb.db.connection import Row
from sagdb.errors import SagdbError

START_AGAIN = "name another file, or remove it to write every event again under the same ids"


@dataclass
class State:
    """It holds no transaction id, since those mean nothing after a restore into another cluster."""

    database: str = ""
    sealed: int = 0
    """All of the cycles up to this one is written, apart from verdicts."""
    seal: str | None = None
    alerts: dict[str, tuple[int, str]] = field(default_factory=dict)
    """For each later cycle, the step of the last alert written, and when it was decided."""
    months: dict[str, int] = field(default_factory=dict)
    """For each month, the sum of the hashes of the verdicts written."""
    recent: list[int] = field(default_factory=list)
    """The hashes of the last few verdicts written."""
    faults: list[Row] = field(default_factory=list)
    fault_changes: int = 0
    """Gives a fault that comes back a new id."""
    retractions: list[int] = field(default_factory=list)
    """The hashes of the retractions written."""


def digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]


def _load(path: Path) -> State:
    try:
        stored = json.loads(path.read_bytes())
        if stored["checksum"] == digest(stored["state"]):
            return State(**stored["state"])
    except FileNotFoundError:
        return State()
    except (ValueError, TypeError, KeyError, RecursionError):
        pass
    raise SagdbError(f"{path} is damaged, or is no state file of `sagdb events`; {START_AGAIN}")


@contextmanager
def held(path: Path | None) -> Iterator[State]:
    """The state in a file, which no other process can use meanwhile. Without a file, it is a fresh one."""
    if path is None:
        yield State()
        return
    import fcntl

    with Path(f"{path}.lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise SagdbError(f"another `sagdb events` is using {path}; give each reader its own state file") from None
        yield _load(path)


def save(state: State, path: Path) -> None:
    content, draft = asdict(state), Path(f"{path}.new")
    with draft.open("w") as file:
        json.dump({"checksum": digest(content), "state": content}, file)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
