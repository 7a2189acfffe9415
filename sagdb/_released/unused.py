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
from sagdb.leads.queries import _LOG, Span, _read, merged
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


_WHOLE_LOG = _LOG.format("sagdb.accesses")


def survivors(conn: Connection, span: Span) -> dict[str, str]:
    """The surviving key of every record that is one with a subject opened on a judged day."""
    query = f"SELECT DISTINCT subject FROM ({_WHOLE_LOG}) log"
    return merged(conn, (row["subject"] for row in _read(conn, query, span, since=span.day_starts[span.history_days])))


def _read_in_bulk(conn: Connection, query: str, span: Span, **more: object) -> list[Row]:
    """`_read` without nested loops, which are quadratic here and which the planner picks for an unanalyzed log."""
    with conn.transaction(force_rollback=True):
        conn.execute("SELECT set_config('enable_nestloop', 'off', true)")
        return _read(conn, query, span, **more)


def tallies(conn: Connection, span: Span, least_readers: int) -> list[Row]:
    """The rows of `summary`, from one pass over the log, with exact visits and the history of crowded subjects."""
    return _read_in_bulk(
        conn,
        f"""WITH pairs AS MATERIALIZED (
                SELECT day, actor, subject, bit_or(hour) AS hours, bit_or(hour * in_cycle) AS cycle_hours
                FROM ({_WHOLE_LOG}) log GROUP BY 1, 2, 3
            ), readers AS MATERIALIZED (
                SELECT day, subject, count(*) AS n, bit_or(cycle_hours) AS hours FROM pairs GROUP BY 1, 2)
            SELECT 'actor' AS part, actor AS key, array_agg(day) AS days, array_agg(n) AS counts,
                   array_agg(hours) AS hours
            FROM (SELECT day, actor, count(*) AS n, bit_or(hours) AS hours FROM pairs GROUP BY 1, 2) a GROUP BY actor
            UNION ALL
            SELECT 'visits', actor, array_agg(day), array_agg(n), array_agg(cycle_hours)
            FROM (SELECT day, actor, cycle_hours, count(*) AS n FROM pairs WHERE cycle_hours <> 0 GROUP BY 1, 2, 3) v
            GROUP BY actor
            UNION ALL
            SELECT 'subject', subject, array_agg(day), array_agg(n), array_agg(hours) FROM readers
            WHERE subject IN (SELECT subject FROM readers WHERE hours <> 0 AND n >= %(least)s) GROUP BY subject
            UNION ALL
            SELECT 'burst', '', ARRAY[day], ARRAY[max(n)], ARRAY[0] FROM readers r
            WHERE day > 0 AND day < %(history_days)s AND n > 1 AND NOT EXISTS (
                SELECT FROM readers eve WHERE eve.subject = r.subject AND eve.day = r.day - 1 AND 2 * eve.n > r.n)
            GROUP BY day""",
        span,
        least=least_readers,
    )
