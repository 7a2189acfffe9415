"""The access log, added up by day for `leads`. Days are numbered from 0, and a set of hours is a mask of 24 bits."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime

from psycopg.rows import dict_row
from psycopg.types.json import Jsonb

from sagdb.db.connection import Connection, Row, value


@dataclass(frozen=True)
class Span:
    """The part of the log that is read: the days of history, and then the days that are judged."""

    day_starts: list[datetime]
    history_days: int
    hour_starts: list[datetime]
    hours: list[int]
    """The hour on the wall clock from each of `hour_starts`."""
    cycle_starts: datetime
    until: datetime
    logged_from: datetime
    logged_until: datetime
    survivors: Mapping[str, str] = field(default_factory=dict)
    """For each merged record, the key under which it is counted."""


# The bounds on logged_at serve the index and the partitions. An access belongs to the day of its `at`.
_LOG = """
    SELECT width_bucket(at, %(day_starts)s::timestamptz[]) - 1 AS day, actor COLLATE "C",
           coalesce(%(survivors)s::jsonb ->> subject, subject) COLLATE "C" AS subject, at,
           CASE WHEN at >= %(cycle_starts)s THEN 1 ELSE 0 END AS in_cycle,
           1 << (%(hours)s::integer[])[width_bucket(at, %(hour_starts)s::timestamptz[])] AS hour
    FROM sagdb.accesses
    WHERE logged_at >= %(logged_from)s AND logged_at < %(logged_until)s AND at >= %(since)s AND at < %(until)s
      AND actor IS NOT NULL AND subject IS NOT NULL"""


def _read(conn: Connection, query: str, span: Span, **more: object) -> list[Row]:
    parameters = vars(span) | {"since": span.day_starts[0], "survivors": Jsonb(span.survivors)} | more
    # A prepared statement's generic plan would not know the bounds.
    return conn.cursor(row_factory=dict_row).execute(query, parameters, prepare=False).fetchall()


@contextmanager
def reading(conn: Connection) -> Iterator[None]:
    """A transaction with room to add up weeks of the log in memory. Its settings end with it."""
    with conn.transaction(force_rollback=True):
        conn.execute("SELECT set_config('work_mem', '128MB', true), set_config('jit', 'off', true)")
        yield


def _read_in_bulk(conn: Connection, query: str, span: Span, **more: object) -> list[Row]:
    """`_read` without nested loops, which are quadratic here and which the planner picks for an unanalyzed log."""
    with conn.transaction(force_rollback=True):
        conn.execute("SELECT set_config('enable_nestloop', 'off', true)")
        return _read(conn, query, span, **more)


def latest_ended_cycle(conn: Connection) -> int | None:
    query = "SELECT max(cycle_id) FROM sagdb.cycle WHERE ends_at <= sagdb.transaction_time()"
    cycle_id: int | None = value(conn, query)
    return cycle_id


def survivors(conn: Connection, span: Span) -> dict[str, str]:
    """The surviving key of every record that is one with a subject opened on a judged day."""
    # _read_in_bulk switches nested loops off, and sagdb.same_subjects is slow without them.
    found = _read(
        conn,
        f"""WITH opened AS MATERIALIZED (SELECT DISTINCT subject FROM ({_LOG}) log),
                 merged AS MATERIALIZED (SELECT sagdb.same_subjects(subject COLLATE "default") AS same FROM opened)
            SELECT DISTINCT unnest(same[2:]) AS member, same[1] AS survivor FROM merged""",
        span,
        since=span.day_starts[span.history_days],
    )
    return {item["member"]: item["survivor"] for item in found}


def left_out(conn: Connection, span: Span) -> Row:
    """Of the accesses that arrived in the cycle, how many are dated `outside` it, and how many are `keyless`."""
    query = """SELECT count(*) FILTER (WHERE at < %(cycle_starts)s OR at >= %(until)s) AS outside,
                      count(*) FILTER (WHERE actor IS NULL OR subject IS NULL) AS keyless
               FROM sagdb.accesses WHERE logged_at >= %(cycle_starts)s AND logged_at < %(until)s"""
    return _read(conn, query, span)[0]


def tallies(conn: Connection, span: Span, least_readers: int) -> list[Row]:
    """One pass over the log. Each row has a `part`, a `key`, and the parallel arrays `days`, `counts` and `hours`.

    - `actor`: the subjects opened on each day, and the hours at work.
    - `visits`: for an actor and each day in the cycle, the number of subjects opened at each set of hours.
    - `subject`: the readers on each day, if a judged day has `least_readers`. `hours` holds those in the cycle.
    - `burst`: each day's most readers of a subject that had at most half as many on the day before.
    """
    return _read_in_bulk(
        conn,
        f"""WITH pairs AS MATERIALIZED (
                SELECT day, actor, subject, bit_or(hour) AS hours, bit_or(hour * in_cycle) AS cycle_hours
                FROM ({_LOG}) log GROUP BY 1, 2, 3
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


def pairs(conn: Connection, span: Span, actors: Sequence[str], subjects: Sequence[str]) -> list[Row]:
    """Each day's accesses by these actors or to these subjects, by pair. `hours` holds those in the cycle."""
    query = f"""SELECT day, actor, subject, count(*) AS accesses, bit_or(hour * in_cycle) AS hours FROM ({_LOG}) log
                WHERE actor = ANY (%(actors)s::text[]) OR subject = ANY (%(subjects)s::text[]) GROUP BY 1, 2, 3"""
    return _read(conn, query, span, actors=list(actors), subjects=list(subjects)) if actors or subjects else []


def shared_subjects(conn: Connection, span: Span, opened: Sequence[tuple[str, str]]) -> list[Row]:
    """For each `actor` of these pairs, how many of their subjects each `other` actor opened before the cycle."""
    if not opened:
        return []
    return _read_in_bulk(
        conn,
        f"""SELECT own.actor, theirs.actor AS other, count(*) AS shared
            FROM (SELECT DISTINCT actor, subject FROM ({_LOG}) log WHERE subject = ANY (%(subjects)s::text[])) theirs
            JOIN unnest(%(actors)s::text[], %(subjects)s::text[]) own (actor, subject) USING (subject)
            WHERE own.actor <> theirs.actor GROUP BY 1, 2""",
        span,
        actors=[actor for actor, _ in opened],
        subjects=[subject for _, subject in opened],
        until=span.day_starts[span.history_days],
    )


def names(conn: Connection, actor: str, subject: str) -> tuple[str | None, str | None]:
    found = conn.execute("SELECT sagdb.actor_name(%s), sagdb.subject_name(%s)", [actor, subject]).fetchall()
    return found[0][0], found[0][1]
