"""Counts for `status`, `report` and the console."""

from datetime import date, timedelta

from sagdb.cases import people
from sagdb.cases.case_file import Case
from sagdb.db.connection import Connection, Row, column, rows, value

_COUNTS = """
    count(a.ticket) AS alerts,
    count(*) FILTER (WHERE a.outcome = 'warn') AS warnings,
    count(*) FILTER (WHERE a.response = 'quit') AS quits,
    coalesce(sum(k.charge + coalesce(l.net, 0)), 0) AS promised,
    coalesce(sum(a.audit_cost) FILTER (WHERE d.drawn), 0) AS spent,
    count(*) FILTER (WHERE d.drawn) AS audits,
    count(*) FILTER (WHERE v.verdict = 'appropriate') AS appropriate,
    count(*) FILTER (WHERE v.verdict = 'violation') AS violations,
    count(*) FILTER (WHERE v.verdict = 'inconclusive') AS inconclusive,
    count(*) FILTER (WHERE d.drawn AND v.verdict IS NULL) AS unreviewed,
    count(*) FILTER (WHERE d.probability > 0) AS drawable,
    count(*) FILTER (WHERE d.probability = 0) AS no_chance,
    count(*) FILTER (WHERE d.probability > 0 AND d.probability < 0.02) AS slim_chance,
    coalesce(array_agg(d.probability) FILTER (WHERE v.verdict = 'appropriate'), '{}') AS cleared_at,
    coalesce(array_agg(d.probability) FILTER (WHERE v.verdict = 'violation'), '{}') AS violated_at"""

_GROUPS = {"total": "'all'", "rule": "unnest(a.rules)", "type": "a.type", "cycle": "a.cycle_id"}


def tally(conn: Connection, cycle_ids: list[int], by: str) -> list[Row]:
    """The cycles' alerts and what came of them, by `total`, `rule`, `type` or `cycle`."""
    return rows(
        conn,
        f"""SELECT g.name, {_COUNTS}
            FROM sagdb.alerts a CROSS JOIN LATERAL (SELECT {_GROUPS[by]} AS name) g
            LEFT JOIN (SELECT ticket, charge FROM sagdb.alert WHERE cycle_id = ANY (%(ids)s)) k USING (ticket)
            LEFT JOIN (SELECT ticket, sum(CASE kind WHEN 'quit' THEN -amount ELSE amount END) AS net
                       FROM sagdb.ledger WHERE cycle_id = ANY (%(ids)s) GROUP BY ticket) l USING (ticket)
            LEFT JOIN (SELECT * FROM sagdb.draw WHERE cycle_id = ANY (%(ids)s)) d USING (ticket)
            LEFT JOIN (SELECT ticket, verdict FROM sagdb.audits WHERE cycle_id = ANY (%(ids)s)) v USING (ticket)
            WHERE a.cycle_id = ANY (%(ids)s) GROUP BY g.name ORDER BY g.name""",
        {"ids": cycle_ids},
    )


def by_type(conn: Connection, cycle_id: int) -> list[Row]:
    """One cycle's alerts, warnings and quits: what `tally` gives, for the price of far fewer joins."""
    return rows(
        conn,
        """SELECT type, count(*) AS alerts, count(*) FILTER (WHERE outcome = 'warn') AS warnings,
                  count(*) FILTER (WHERE response = 'quit') AS quits,
                  count(*) FILTER (WHERE signal = 'none' AND source = 'gate' AND (
                      SELECT timed_out FROM sagdb.answer w WHERE w.ticket = a.ticket)) AS timeouts
           FROM sagdb.alerts a WHERE cycle_id = %s GROUP BY type""",
        [cycle_id],
    )


def first_responses(conn: Connection, most: int = 2000) -> list[Row]:
    """By type, the latest answered warnings and how many of them were first answered with a quit.

    Those warned again after an earlier quit are left out: they are not the usual user.
    """
    return rows(
        conn,
        """SELECT a.type, count(*) AS answered, count(*) FILTER (WHERE NOT r.proceed) AS quits
           FROM (SELECT DISTINCT ON (ticket) ticket, proceed
                 FROM (SELECT * FROM sagdb.response ORDER BY response_id DESC LIMIT %s) latest
                 ORDER BY ticket, response_id) r
           CROSS JOIN LATERAL (SELECT type, basis FROM sagdb.alert WHERE ticket = r.ticket LIMIT 1) a
           WHERE a.basis <> 'look-back' GROUP BY a.type""",
        [most],
    )


def under_floor(conn: Connection, cycle_id: int, floor: float) -> int:
    """Alerts that were promised less than `min_audit`."""
    query = "SELECT count(*) FROM sagdb.alert WHERE cycle_id = %s AND audit_probability < %s - 1e-6"
    return int(value(conn, query, [cycle_id, floor])) if floor else 0


def spending(conn: Connection, cycle_id: int) -> list[Row]:
    """Every charge, and every refund as a negative one, in order of time."""
    return rows(
        conn,
        """SELECT raised_at AS at, charge FROM sagdb.alert WHERE cycle_id = %(id)s
           UNION ALL
           SELECT at, CASE kind WHEN 'quit' THEN -amount ELSE amount END FROM sagdb.ledger WHERE cycle_id = %(id)s
           ORDER BY at""",
        {"id": cycle_id},
    )


def case_seals(conn: Connection, case: Case) -> list[Row]:
    """Each record of a case, oldest first, with the seal that covers it, if any does yet.

    An alert is sealed with its cycle. Any other record is sealed with the first cycle that ended after it was logged,
    and at whose close it had been committed.
    """
    by_ticket = ("opened_case", "response", "verdict", "case_entry")
    sources = [f"{table} WHERE ticket = %(ticket)s" for table in by_ticket]
    sources += ["retraction WHERE %(ticket)s = ANY (tickets)"]
    sources += [f"{table} WHERE notice_id = ANY (%(notices)s)" for table in ("notice", "delivery", "reply")]
    return rows(
        conn,
        f"""SELECT raised_at AS logged_at, cycle_id, s.seal
            FROM sagdb.alerts LEFT JOIN sagdb.seal s USING (cycle_id) WHERE ticket = %(ticket)s
            UNION ALL
            SELECT r.logged_at, s.cycle_id, s.seal
            FROM ({" UNION ALL ".join(f"SELECT logged_at, writer FROM sagdb.{source}" for source in sources)}) r
            LEFT JOIN LATERAL (
                SELECT cycle_id, s.seal FROM sagdb.seal s JOIN sagdb.cycle c USING (cycle_id)
                WHERE r.logged_at < c.ends_at AND r.writer <> ALL (s.in_flight) ORDER BY cycle_id LIMIT 1) s ON true
            ORDER BY logged_at""",
        {"ticket": case.alert["ticket"], "notices": [notice["notice_id"] for notice in case.notices]},
    )


SUBJECT_COLUMNS = people.ACCESS_COLUMNS


def person_accesses(
    conn: Connection, party: str, key: str, first: date | None = None, last: date | None = None
) -> list[Row]:
    """Every access by an actor or to a subject on these days, both included."""
    until = last + timedelta(days=1) if last and last < date.max else None
    return people.accesses(conn, party, people.keys_of(conn, party, key), since=first, until=until)


def pruned_months(conn: Connection) -> list[str]:
    return column(
        conn, "SELECT DISTINCT to_char(starts_at AT TIME ZONE 'UTC', 'YYYY-MM') FROM sagdb.pruning ORDER BY 1"
    )
