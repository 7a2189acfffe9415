"""Reading cycles, and the calls that close one."""

import json
from datetime import date, datetime
from itertools import groupby
from zoneinfo import ZoneInfo

from sagdb.db.connection import Connection, Row, column, rows, value
from sagdb.errors import SagdbError
from sagdb.game.planner import FALLBACK


class FormerZone(ZoneInfo):
    """The zone of a cycle's own configuration, where another is configured now. A page names it beside a time."""


def zone_note(moment: datetime) -> str:
    """What to write after a time that is shown without its offset."""
    return f" ({moment.tzinfo.key})" if isinstance(moment.tzinfo, FormerZone) else ""


def _in_own_zones(conn: Connection, found: list[Row]) -> list[Row]:
    query = """SELECT version, timezone FROM sagdb.config
               WHERE timezone <> (SELECT timezone FROM sagdb.latest_config)"""
    former: dict[int, str] = dict(conn.execute(query).fetchall())
    for cycle in found:
        if zone := former.get(cycle["config_version"]):
            cycle.update({key: cycle[key].astimezone(FormerZone(zone)) for key in ("starts_at", "ends_at")})
    return found


def now(conn: Connection) -> datetime:
    moment: datetime = value(conn, "SELECT sagdb.transaction_time()")
    return moment


def open_due(conn: Connection) -> None:
    """Open the cycles that have begun, where this connection can write."""
    conn.execute("SELECT sagdb.open_cycles() WHERE current_setting('transaction_read_only') = 'off'")


def find(conn: Connection, cycle_id: int | None = None) -> Row | None:
    """A cycle with its budget row; by default the latest."""
    found = rows(
        conn,
        """SELECT c.*, b.remaining, b.alerts, b.step, b.warnings, c.ends_at <= sagdb.transaction_time() AS ended
           FROM sagdb.cycle c LEFT JOIN sagdb.budget b USING (cycle_id)
           WHERE cycle_id = coalesce(%s::bigint, (SELECT max(cycle_id) FROM sagdb.cycle))""",
        [cycle_id],
    )
    return next(iter(_in_own_zones(conn, found)), None)


def position(cycle: Row, moment: float) -> float:
    """How much of the cycle's calendar period has passed at `moment`, in seconds since the epoch."""
    starts, ends = cycle["period_starts_at"].timestamp(), cycle["period_ends_at"].timestamp()
    return float(min(1.0, max(0.0, (moment - starts) / (ends - starts))))


def secret(conn: Connection, cycle_id: int) -> bytes:
    """For the worker alone."""
    return bytes(value(conn, "SELECT secret FROM sagdb.secret WHERE cycle_id = %s", [cycle_id]))


def awaiting_close(conn: Connection) -> list[int]:
    query = """SELECT cycle_id FROM sagdb.cycle
               WHERE closed_at IS NULL AND ends_at <= sagdb.transaction_time() ORDER BY 1"""
    return column(conn, query)


def is_close_overdue(conn: Connection) -> bool:
    """Whether a cycle has awaited its close for a day, or until the next one ended."""
    query = """SELECT count(*) > 1 OR min(ends_at) <= sagdb.transaction_time() - interval '24 hours' FROM sagdb.cycle
               WHERE closed_at IS NULL AND ends_at <= sagdb.transaction_time()"""
    return bool(value(conn, query))


def end_now(conn: Connection) -> int:
    return int(value(conn, "SELECT sagdb.end_cycle_now()"))


def lock_for_close(conn: Connection, cycle_id: int) -> bool:
    """False if the cycle is closed already."""
    return bool(value(conn, "SELECT sagdb.lock_for_close(%s)", [cycle_id]))


def begin_close(conn: Connection, cycle_id: int) -> Row:
    query = "SELECT secret, in_flight::text[], closed_at FROM sagdb.begin_close(%s)"
    return rows(conn, query, [cycle_id])[0]


def decisions(conn: Connection, cycle_id: int) -> list[Row]:
    query = """SELECT a.*, a.ticket::text, t.auditor_missed FROM sagdb.alert a
               LEFT JOIN sagdb.alert_type t ON t.version = a.config_version AND t.name = a.type
               WHERE cycle_id = %s ORDER BY step"""
    return rows(conn, query, [cycle_id])


def ledger(conn: Connection, cycle_id: int) -> list[Row]:
    query = "SELECT step, ticket::text, at, kind, amount FROM sagdb.ledger WHERE cycle_id = %s ORDER BY step"
    return rows(conn, query, [cycle_id])


def store_draw(conn: Connection, cycle_id: int, draws: list[Row]) -> None:
    conn.execute("SELECT sagdb.store_draw(%s, %s)", [cycle_id, json.dumps(draws)])


def stored_draw(conn: Connection, cycle_id: int) -> list[Row]:
    query = "SELECT ticket::text, probability, repeater, drawn FROM sagdb.draw WHERE cycle_id = %s"
    return rows(conn, query, [cycle_id])


AUDIT_COLUMNS = ("ticket", "cycle_id", "actor", "subject", "type", "probability", "verdict")


def audits(conn: Connection, cycle_ids: list[int]) -> list[Row]:
    return rows(
        conn,
        f"""SELECT {", ".join(AUDIT_COLUMNS)} FROM sagdb.audits WHERE cycle_id = ANY (%s)
            ORDER BY cycle_id, type, actor, subject""",
        [cycle_ids],
    )


def cycle_ids_between(conn: Connection, first: date | None, last: date | None) -> list[int]:
    """The cycles that start on these days, both included, each in the zone of its own configuration.

    A running cycle that took on a new zone can begin some hours before its period. It has the period's date.
    """
    return column(
        conn,
        """SELECT cycle_id FROM sagdb.cycle JOIN sagdb.config ON version = config_version
           WHERE (CASE WHEN period_starts_at - starts_at BETWEEN '0' AND '26 hours' THEN period_starts_at
                       ELSE starts_at END AT TIME ZONE timezone)::date
                 BETWEEN coalesce(%s::date, '-infinity') AND coalesce(%s::date, 'infinity')
           ORDER BY 1""",
        [first, last],
    )


def latest_cycle_ids(conn: Connection, limit: int, offset: int = 0, *, closed: bool = False) -> list[int]:
    query = """SELECT cycle_id FROM sagdb.cycle WHERE closed_at IS NOT NULL OR NOT %s
               ORDER BY 1 DESC LIMIT %s OFFSET %s"""
    return column(conn, query, [closed, limit, offset])


def cycle_rows(conn: Connection, cycle_ids: list[int]) -> list[Row]:
    query = "SELECT * FROM sagdb.cycles WHERE cycle_id = ANY (%s::bigint[]) ORDER BY cycle_id"
    return _in_own_zones(conn, rows(conn, query, [cycle_ids]))


def pruned(conn: Connection, cycle_ids: list[int]) -> list[int]:
    """Those of these cycles whose alerts and cases `prune --cases` has removed."""
    query = "SELECT DISTINCT cycle_id FROM sagdb.case_pruning WHERE cycle_id = ANY (%s::bigint[]) ORDER BY 1"
    return column(conn, query, [cycle_ids])


def pruned_sentence(cycle_ids: list[int]) -> str:
    """It names consecutive cycles as a range."""
    runs = [[n for _, n in run] for _, run in groupby(enumerate(cycle_ids), lambda item: item[1] - item[0])]
    named = ", ".join(f"{run[0]} to {run[-1]}" if run[1:] else str(run[0]) for run in runs)
    return f"the alerts and cases of {'cycles' if cycle_ids[1:] else 'cycle'} {named} were pruned"


def unpruned(conn: Connection, cycle_ids: list[int]) -> list[int]:
    """The cycles that still have their alerts and cases. It is an error if all have lost them."""
    gone = pruned(conn, cycle_ids)
    kept = sorted(set(cycle_ids) - set(gone))
    if gone and not kept:
        raise SagdbError(f"{pruned_sentence(gone)}; sagdb.cycles keeps the count of alerts and the seal")
    return kept


def fallbacks(conn: Connection) -> int:
    """Alerts of the running cycle that `sse` decided because the solver had failed."""
    query = """SELECT count(*) FROM sagdb.alert
               WHERE cycle_id = (SELECT max(cycle_id) FROM sagdb.cycle) AND policy = %s"""
    return int(value(conn, query, [FALLBACK]))
