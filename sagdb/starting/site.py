"""A site that is set up, and its daily work."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from sagdb.db import cycles, settings
from sagdb.db.connection import Connection, connect
from sagdb.feeds import Taken, reminders, take_new
from sagdb.leads.queries import keep_all
from sagdb.mail.digest import write_digests
from sagdb.sealing.closing import close_cycles
from sagdb.starting.database import Database
from sagdb.worker import Worker

Say = Callable[[str], object]
Tell = Callable[[Taken], object]


@dataclass(frozen=True)
class Site:
    folder: Path
    home: Path
    dsn: str
    database: Database | None
    """Its own, if it has no DSN."""

    @property
    def file(self) -> Path:
        return self.home / "sagdb.toml"

    def feed(self, conn: Connection, **how: bool) -> Iterator[Taken]:
        return take_new(conn, self.folder, self.home / "set-aside", **how)

    def close_days(self, conn: Connection, say: Say, *, now: bool = False) -> None:
        cycles.open_due(conn)
        if now or cycles.awaiting_close(conn):
            settings.show_local_times(conn)
            closed = close_cycles(conn, now=now)
            for cycle in cycles.cycle_rows(conn, closed):
                say(f"Cycle {cycle['cycle_id']} is closed (alerts: {cycle['alerts']}). Seal: {cycle['seal']}")
            write_digests(conn, closed)
            keep_all(conn)

    def catch_up(self, tell: Tell, say: Say) -> None:
        with connect(self.dsn) as conn:
            for taken in self.feed(conn):
                tell(taken)
                say(f"{taken.file}: {taken.summary}")
            self.close_days(conn, say)
            Worker(self.dsn).run_once()
            for sentence in reminders(conn, self.folder):
                say(sentence)
