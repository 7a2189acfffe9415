"""Writing events, once or for as long as they come."""

import json
import os
import stat
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from threading import Event
from typing import TextIO

import psycopg

from sagdb.db.connection import conninfo, describe, open_session
from sagdb.db.session import Session
from sagdb.events.ocsf import as_version_1_3
from sagdb.events.reading import batches
from sagdb.events.state import held, save

_POLL_SECONDS = 2
_PATIENCE_SECONDS = 60


def _is_file(out: TextIO) -> bool:
    try:
        return stat.S_ISREG(os.fstat(out.fileno()).st_mode)
    except OSError:
        return False


def _end_torn_line(out: TextIO) -> None:
    """A full disk can leave half a line, which would spoil the next event too."""
    with suppress(OSError), Path(f"/dev/fd/{out.fileno()}").open("rb") as file:
        file.seek(-1, os.SEEK_END)
        if file.read(1) != b"\n":
            out.write("\n")


def write(
    dsn: str | None,
    out: TextIO,
    path: Path | None,
    *,
    follow: bool,
    stop: Event,
    tell: Callable[[str], None],
    version: str = "1.4",
) -> None:
    """Write what the state at `path` has not seen. With `follow`, go on until `stop` is set."""
    address, to_file = conninfo(dsn, writes=False), _is_file(out)
    reached = lost = False
    with held(path) as state:
        if to_file:
            _end_torn_line(out)

        def catch_up(conn: Session) -> None:
            for batch in batches(conn, state):
                for event in map(as_version_1_3, batch) if version == "1.3" else batch:
                    # Each line is flushed alone, so that a kill leaves whole lines.
                    out.write(json.dumps(event, separators=(",", ":")) + "\n")
                    out.flush()
                if path:
                    if to_file:
                        os.fsync(out.fileno())
                    save(state, path)
                if stop.is_set():
                    return

        while True:
            try:
                with closing(open_session(Session, address, patience=_PATIENCE_SECONDS if follow else None)) as conn:
                    reached = True
                    while True:
                        catch_up(conn)
                        if lost:
                            tell("The database answers again.")
                        lost = False
                        if not follow or stop.wait(_POLL_SECONDS):
                            return
            except psycopg.OperationalError as error:
                if not (follow and reached):
                    raise
                if not lost:
                    tell(f"Trying again until it works: {describe(error)}")
                lost = True
                if stop.wait(_POLL_SECONDS):
                    return
