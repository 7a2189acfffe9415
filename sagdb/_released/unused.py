"""Released functions that sagdb itself no longer calls. They are reached only by their old paths."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from datetime import date, datetime

from sagdb.cases.people import copy_some
from sagdb.compiler.host import literal
from sagdb.compiler.protects import BoundProtect, bind_entry, refuse_repeat
from sagdb.compiler.reading import BoundWatch
from sagdb.compiler.rendering import function
from sagdb.compiler.rules import Screen, Source, rule_functions
from sagdb.compiler.triggers import trigger_function
from sagdb.config import Config
from sagdb.db.connection import Connection, Dsn, Row, column
from sagdb.db.queue import make_partitions, remove_expired
from sagdb.files.columns import Field, HeaderError, absent, candidates, plain
from sagdb.importing.queries import stage_numbered
from sagdb.installation.applying import rehearsal
from sagdb.reporting.queries import person_accesses
from sagdb.worker.attending import running_apart
from sagdb.worker.duties import Duty
from sagdb.worker.inspector import comparing
from sagdb.worker.monitor import Monitor
from sagdb.worker.screener import screening_later


def rehearse(conn: Connection, config: Config) -> tuple[list[str], list[Row]]:
    """The changes and the counts of `rehearsal`."""
    found = rehearsal(conn, config)
    return found.changes, found.counts


def define(conn: Connection, signature: str, traits: str, body: str) -> None:
    conn.execute(function(signature, traits, body).statement)


def compile_rules(conn: Connection, screen: Screen, version: int) -> None:
    for compiled in rule_functions(replace(screen, version=literal(version))):
        conn.execute(compiled.statement)


def count_alerts(conn: Connection, screen: Screen, source: Source) -> dict[str | None, int]:
    """The alerts that each rule would raise on the source, a pair once a cycle. None keys the total."""
    found = conn.execute(screen.render("survey", source, behind=[]))
    return {name: count for kind, name, count, _ in found if kind == "alerts"}


def compile_watch(conn: Connection, screen: Screen, watch: BoundWatch) -> None:
    compiled = trigger_function(screen, watch)
    conn.execute(compiled.statement)
    conn.execute("SELECT sagdb.make_private(%s::regprocedure)", [compiled.signature])


def bind_protect(conn: Connection, screen: Screen, number: int) -> BoundProtect:
    return bind_entry(conn, screen.config, screen, number)


def bind_protects(conn: Connection, screen: Screen) -> list[BoundProtect]:
    bound: list[BoundProtect] = []
    for number in range(len(screen.config.protects)):
        protect = bind_protect(conn, screen, number)
        refuse_repeat(protect, bound)
        bound.append(protect)
    return bound


def bypassing_views(conn: Connection, table: int) -> list[str]:
    """Views that read the table with the rights of an owner who bypasses its policies, for other roles."""
    return column(conn, "SELECT view::regclass::text FROM sagdb.leaking_views(%s::oid) ORDER BY 1", [table])


def unguarded_evidence(conn: Connection) -> list[str]:
    return column(
        conn,
        """SELECT tgrelid::regclass::text FROM pg_trigger
           WHERE tgfoid = 'sagdb.refuse_change'::regproc AND tgenabled NOT IN ('O', 'A') ORDER BY 1""",
    )


def tidy(conn: Connection) -> None:
    make_partitions(conn)
    remove_expired(conn)


def subject_accesses(conn: Connection, subject: str, first: date | None = None, last: date | None = None) -> list[Row]:
    return person_accesses(conn, "subject", subject, first, last)


StagedRow = tuple[str | None, str | None, str | None, datetime, datetime | None]
"""Actor, subject, action, the time, and the time's other reading if it has one."""


def stage(conn: Connection, staged: Iterable[StagedRow]) -> None:
    stage_numbered(conn, ((*row, None, None) for row in staged))


def locate(fields: Sequence[Field], header: Sequence[object]) -> list[list[int]]:
    """Each field's places, by the header's names alone; none for an optional field that is absent."""
    names = ["" if cell is None else str(cell) for cell in header]
    found = [candidates(field, names) for field in fields]
    located = []
    for field, ranks in zip(fields, found, strict=True):
        places = [place for place, level in ranks.items() if level == min(ranks.values())]
        if not places and (field.required or field.given):
            raise HeaderError(absent(field, names), sum(map(bool, found)))
        if len(places) == 2 and not field.given:
            places.sort(key=lambda place: "time" in plain(names[place]))
        first, *rest = [plain(names[place]) for place in places] or [""]
        is_pair = len(rest) == 1 and first != rest[0] and first == rest[0].replace("time", "date")
        if len(places) > max(1, len(field.given)) and not is_pair:
            problem = f"several columns could be the {field.name}; name it with {field.option}"
            raise HeaderError(problem, sum(map(bool, found)))
        located.append(places)
    return located


FIRST_SECONDS, EVERY_SECONDS = 5.0, 60.0


def copying(dsn: Dsn, monitor: Monitor | None) -> AbstractContextManager[None]:
    duty = Duty("person_log", EVERY_SECONDS, due=time.monotonic() + FIRST_SECONDS, task=copy_some)
    return running_apart(dsn, monitor, duty)


@contextmanager
def screening(dsn: Dsn, monitor: Monitor | None) -> Iterator[Callable[[], None]]:
    with running_apart(dsn, monitor, duty := screening_later()):
        yield duty.call


class Inspector:
    def __init__(self, dsn: Dsn, monitor: Monitor) -> None:
        self._dsn, self._monitor = dsn, monitor

    def running(self) -> AbstractContextManager[None]:
        return running_apart(self._dsn, self._monitor, comparing(self._monitor))
