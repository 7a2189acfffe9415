"""Actors and subjects as people: finding them, their accesses, and the record of who looked."""

from datetime import date, datetime

from sagdb.db.connection import Connection, Row, rows, value

PARTIES = ("actor", "subject")
ACCESS_COLUMNS = ("at", "actor", "actor_name", "subject", "action", "source", "outcome", "subject_name")

# Each name is looked up once, however many rows have its key.
_NAMED = """
    WITH found AS MATERIALIZED (
             SELECT * FROM sagdb.accesses_of(%(party)s, %(keys)s, {since}, {until}, %(most)s, %(skip)s,
                                             %(newest_first)s, %(others)s) WITH ORDINALITY),
         actors AS (SELECT actor, sagdb.actor_name(actor) AS actor_name FROM found GROUP BY actor),
         subjects AS (SELECT subject, sagdb.subject_name(subject) AS subject_name FROM found GROUP BY subject)
    SELECT at, actor, actor_name, subject, action, source, outcome, subject_name, origin, logged_at, has_context
    FROM found LEFT JOIN actors USING (actor) LEFT JOIN subjects USING (subject) ORDER BY ordinality"""


def keys_of(conn: Connection, party: str, key: str) -> list[str]:
    """The key in its one spelling; for a subject, with those of its merged records, the survivor first."""
    query = "SELECT sagdb.same_subjects(%s)" if party == "subject" else "SELECT ARRAY[sagdb.spelled_actor(%s)]"
    return list(value(conn, query, [key]))


def accesses(
    conn: Connection,
    party: str,
    keys: list[str],
    *,
    since: date | datetime | None = None,
    until: date | datetime | None = None,
    most: int | None = None,
    skip: int = 0,
    newest_first: bool = False,
    others: list[str] | None = None,
) -> list[Row]:
    """From `since` up to, but not including, `until`. A date is its midnight in the session's time zone."""
    query = _NAMED.format(
        since="coalesce(%(since)s::timestamptz, '-infinity')", until="coalesce(%(until)s::timestamptz, 'infinity')"
    )
    given = {"party": party, "keys": keys, "since": since, "until": until, "others": others}
    return rows(conn, query, given | {"most": most, "skip": skip, "newest_first": newest_first})


def find(conn: Connection, party: str, text: str, most: int) -> list[Row]:
    """The `key` and `name` of those who have this key, or all its words in their name."""
    return rows(conn, "SELECT * FROM sagdb.find_people(%s, %s, %s)", [party, text, most])


def name_of(conn: Connection, party: str, key: str) -> str | None:
    assert party in PARTIES
    name: str | None = value(conn, f"SELECT sagdb.{party}_name(%s)", [key])
    return name


def alerts(conn: Connection, party: str, keys: list[str], most: int) -> list[Row]:
    """The latest decided or queued alerts, with each one's verdict if it was audited."""
    assert party in PARTIES
    return rows(
        conn,
        f"""SELECT a.*, {NAMES},
                   (SELECT coalesce(verdict, 'open') FROM sagdb.audits v WHERE v.ticket = a.ticket) AS verdict
            FROM (SELECT * FROM sagdb.alerts WHERE {party} = ANY (%s) ORDER BY raised_at DESC LIMIT %s) a
            LEFT JOIN sagdb.alert_evidence e USING (ticket) ORDER BY raised_at DESC""",
        [keys, most],
    )


def has_opened_case(conn: Connection, party: str, keys: list[str]) -> bool:
    assert party in PARTIES
    return bool(value(conn, f"SELECT true FROM sagdb.opened_case WHERE {party} = ANY (%s) LIMIT 1", [keys]))


# For an alert `a` and its row `e` of sagdb.alert_evidence. An alert from before such rows were kept has today's names.
NAMES = """CASE WHEN e.ticket IS NULL THEN sagdb.actor_name(a.actor) ELSE e.actor_name END AS actor_name,
           CASE WHEN e.ticket IS NULL THEN sagdb.subject_name(a.subject) ELSE e.subject_name END AS subject_name"""


def record_viewing(conn: Connection, kind: str, key: str) -> bool:
    """Note that this role opened a case or a person. False where nothing can be written, as on a standby."""
    query = "SELECT true FROM sagdb.record_viewing(%s, %s)"
    return value(conn, "SHOW transaction_read_only") == "off" and bool(value(conn, query, [kind, key]))


def viewings(conn: Connection, kind: str, keys: list[str], most: int = 5) -> list[Row]:
    """Who has opened it, the latest first."""
    query = """SELECT db_user, count(*) AS times, max(logged_at) AS last_at FROM sagdb.viewing
               WHERE kind = %s AND key = ANY (%s) GROUP BY 1 ORDER BY max(viewing_id) DESC LIMIT %s"""
    return rows(conn, query, [kind, keys, most])


def copy_some(conn: Connection) -> bool:
    """Bring the look-up by person a step nearer to the log. Returns whether there is more to do."""
    return bool(value(conn, "SELECT sagdb.copy_person_log()"))


def copy_all(conn: Connection) -> None:
    while copy_some(conn):
        pass
