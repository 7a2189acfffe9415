"""What `leads` reads: the daily summary, and single people's accesses.

Days are numbered from 0, and a set of hours is a mask of 24 bits.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime

from psycopg.rows import dict_row
from psycopg.types.json import Jsonb

from sagdb.cases import people
from sagdb.db.connection import Connection, Row, value
from sagdb.leads.scoring import ALL_HOURS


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
    zone: str = "UTC"


# The accesses that count, as in sagdb.add_up. An access belongs to the day of its `at`.
_LOG = """
    SELECT width_bucket(at, %(day_starts)s::timestamptz[]) - 1 AS day, actor COLLATE "C",
           coalesce(%(survivors)s::jsonb ->> subject, subject) COLLATE "C" AS subject, at,
           CASE WHEN at >= %(cycle_starts)s THEN 1 ELSE 0 END AS in_cycle,
           1 << (%(hours)s::integer[])[width_bucket(at, %(hour_starts)s::timestamptz[])] AS hour
    FROM {} WHERE logged_at >= %(logged_from)s AND logged_at < %(logged_until)s AND at >= %(since)s AND at < %(until)s
      AND logged_at >= at - interval '24 hours' AND actor IS NOT NULL AND subject IS NOT NULL"""
_BY_ACTORS = _LOG.format("sagdb.accesses_of('actor', %(actors)s::text[], %(since)s, %(until)s)")
_TO_SUBJECTS = _LOG.format("sagdb.accesses_of('subject', %(subjects)s::text[], %(since)s, %(until)s)")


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


def latest_ended_cycle(conn: Connection) -> int | None:
    query = "SELECT max(cycle_id) FROM sagdb.cycle WHERE ends_at <= sagdb.transaction_time()"
    cycle_id: int | None = value(conn, query)
    return cycle_id


def version(conn: Connection, span: Span) -> str:
    """A text that changes whenever the span's accesses do."""
    return str(value(conn, "SELECT sagdb.log_version(%s, %s, %s)", [span.day_starts[0], span.until, span.logged_until]))


def keep_some(conn: Connection) -> bool:
    """Bring the look-up by person, and then the summaries, a step nearer to the log. Returns whether more waits."""
    return people.copy_some(conn) or bool(value(conn, "SELECT sagdb.keep_arrivals() OR sagdb.keep_tallies()"))


def keep_all(conn: Connection) -> None:
    while keep_some(conn):
        pass


def summary(conn: Connection, span: Span, least_readers: int = 0) -> list[Row]:
    """The daily summary. Each row has a `part`, a `key`, and the parallel arrays `days`, `counts` and `hours`.

    - `actor`: the subjects opened on each day, and the hours at work.
    - `visits`: the same within the cycle. It stands for the subjects opened at each set of hours, and overstates them.
    - `subject`: the readers on a judged day, if there are at least 3, and `least_readers`.
    - `burst`: the most readers on an earlier day of a subject that had at most half as many on the day before.
    """
    bounds = [*span.day_starts, span.until]
    first_day = [span.cycle_starts, bounds[span.history_days + 1]]
    return _read(
        conn,
        """WITH tally AS MATERIALIZED (
               SELECT day - 1 AS n, * FROM sagdb.tallies(%(bounds)s, %(zone)s, %(logged_until)s)
           ), in_cycle AS (
               SELECT * FROM tally WHERE n >= %(history_days)s + %(mid_day)s::integer
               UNION ALL SELECT %(history_days)s, * FROM sagdb.tallies(%(first_day)s, %(zone)s, %(logged_until)s)
               WHERE %(mid_day)s)
           SELECT part, actor COLLATE "C" AS key, array_agg(n) AS days, array_agg(opened) AS counts,
                  array_agg(hours) AS hours
           FROM (SELECT part, n, unnest(actors) AS actor, unnest(opened) AS opened, unnest(hours) AS hours
                 FROM (SELECT 'actor' AS part, * FROM tally UNION ALL SELECT 'visits', * FROM in_cycle) parts) a
           GROUP BY 1, 2
           UNION ALL SELECT 'subject', subject, ARRAY[n], ARRAY[crowd], ARRAY[%(any_hour)s]
           FROM tally, unnest(subjects, readers) s (subject, crowd) WHERE n >= %(history_days)s AND crowd >= %(least)s
           UNION ALL SELECT 'burst', '', ARRAY[n], ARRAY[burst], ARRAY[0]
           FROM tally WHERE n > 0 AND n < %(history_days)s AND burst IS NOT NULL""",
        span,
        bounds=bounds,
        first_day=first_day,
        mid_day=span.cycle_starts > bounds[span.history_days],
        any_hour=ALL_HOURS,
        least=least_readers,
    )


def merged(conn: Connection, subjects: Iterable[str]) -> dict[str, str]:
    """The surviving key of every record that is one with any of these."""
    query = """WITH merged AS MATERIALIZED (SELECT sagdb.same_subjects(key) AS same FROM unnest(%s::text[]) key)
               SELECT unnest(same[2:]), same[1] FROM merged"""
    return dict(conn.execute(query, [list(subjects)]).fetchall())


def left_out(conn: Connection, span: Span) -> Row:
    """Of the accesses that arrived in the cycle, how many are dated `outside` it or far `ahead`, or are `keyless`."""
    query = """SELECT count(*) FILTER (WHERE (at < %(cycle_starts)s OR at >= %(until)s) AND NOT ahead) AS outside,
                      count(*) FILTER (WHERE ahead) AS ahead,
                      count(*) FILTER (WHERE actor IS NULL OR subject IS NULL) AS keyless
               FROM sagdb.accesses, LATERAL (SELECT at > logged_at + interval '24 hours' AS ahead) dated
               WHERE logged_at >= %(cycle_starts)s AND logged_at < %(until)s"""
    return _read(conn, query, span)[0]


def _with_members(span: Span, subjects: Iterable[str]) -> list[str]:
    keys = set(subjects)
    return list(keys | {member for member, survivor in span.survivors.items() if survivor in keys})


def pairs(conn: Connection, span: Span, actors: Sequence[str], subjects: Sequence[str]) -> list[Row]:
    """Each day's accesses by these actors or to these subjects, by pair. `hours` holds those in the cycle."""
    logs = [_BY_ACTORS] * bool(actors) + [f"{_TO_SUBJECTS} AND actor <> ALL (%(actors)s::text[])"] * bool(subjects)
    query = f"""SELECT day, actor, subject, count(*) AS accesses, bit_or(hour * in_cycle) AS hours
                FROM ({" UNION ALL ".join(logs)}) log GROUP BY 1, 2, 3"""
    return _read(conn, query, span, actors=list(set(actors)), subjects=_with_members(span, subjects)) if logs else []


def shared_subjects(conn: Connection, span: Span, opened: Sequence[tuple[str, str]]) -> list[Row]:
    """For each `actor` of these pairs, how many of their subjects each `other` actor opened before the cycle."""
    if not opened:
        return []
    return _read(
        conn,
        f"""SELECT own.actor, theirs.actor AS other, count(*) AS shared
            FROM (SELECT DISTINCT actor, subject FROM ({_TO_SUBJECTS}) log) theirs
            JOIN unnest(%(actors)s::text[], %(theirs)s::text[]) own (actor, subject) USING (subject)
            WHERE own.actor <> theirs.actor GROUP BY 1, 2""",
        span,
        actors=[actor for actor, _ in opened],
        theirs=[subject for _, subject in opened],
        subjects=_with_members(span, (subject for _, subject in opened)),
        until=span.day_starts[span.history_days],
    )


def names(conn: Connection, actor: str, subject: str) -> tuple[str | None, str | None]:
    found = conn.execute("SELECT sagdb.actor_name(%s), sagdb.subject_name(%s)", [actor, subject]).fetchall()
    return found[0][0], found[0][1]
