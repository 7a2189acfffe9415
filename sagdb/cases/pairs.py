"""What an auditor can learn about one actor and one subject."""

from sagdb.db.connection import Connection, Row, rows, value


def screening(conn: Connection, actor: str, subject: str, action: str) -> Row:
    query = """SELECT *, sagdb.actor_name(actor_key), sagdb.subject_name(subject_key) FROM sagdb.explain(%s, %s, %s)"""
    return rows(conn, query, [actor, subject, action])[0]


def same_subjects(conn: Connection, subject: str) -> list[str]:
    """The keys of all the records that are one with this, the survivor first."""
    return list(value(conn, "SELECT sagdb.same_subjects(%s)", [subject]))


def alerts(conn: Connection, cycle_id: int, actor: str, subject: str) -> list[Row]:
    """The pair's alerts in a cycle, decided or queued."""
    return rows(
        conn,
        """SELECT a.*, k.warn_audit + k.warn_skip AS warn_probability, t.message AS warning
           FROM sagdb.alerts a LEFT JOIN sagdb.alert k USING (ticket)
           LEFT JOIN sagdb.alert_type t ON t.version = a.config_version AND t.name = a.type
           WHERE a.cycle_id = %s AND a.actor = %s AND a.subject = %s ORDER BY a.raised_at""",
        [cycle_id, actor, subject],
    )


def promise_quit(conn: Connection, actor: str, subject: str) -> float | None:
    """The probability promised by a warning about this subject that the actor quit in the last 30 days."""
    query = """SELECT max(a.audit_probability) FROM sagdb.response r JOIN sagdb.alert a USING (ticket)
               WHERE r.actor = %s AND r.subject = %s AND NOT r.proceed
                 AND r.logged_at > sagdb.transaction_time() - interval '720 hours'"""
    promise: float | None = value(conn, query, [actor, subject])
    return promise
