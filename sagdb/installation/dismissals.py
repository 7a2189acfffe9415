"""Giving up on unscreened accesses whose keys will never resolve, with a sealed record of each."""

from sagdb.db.connection import Connection, Row, rows
from sagdb.errors import SagdbError

# Whatever else is unscreened can still raise an alert, once a rule is mended or a lock has gone.
DISMISSIBLE = ("invalid actor", "invalid subject", "unknown actor", "unknown subject")
# If a watch's expression fails on a row, mending the expression may help. So only --problem dismisses such rows.
UNREADABLE = "watch failed"
COLUMNS = ("problem", "key", "accesses", "first_at", "last_at")

# Where an expression gave no key, the access is listed and chosen by the values that the expression was given.
_KEYED_BY = (
    """CASE jsonb_typeof((access).context -> 'unresolved') WHEN 'object' THEN (access).context -> 'unresolved' END"""
)
_CHOSEN = "problem = ANY (%(problems)s)" + "".join(
    f""" AND (%({party})s::text IS NULL OR sagdb.{party}_key((access).{party}) = sagdb.{party}_key(%({party})s)
              OR (access).{party} IS NULL AND %({party})s IN (SELECT value FROM jsonb_each_text({_KEYED_BY})))"""
    for party in ("actor", "subject")
)
_GROUPED = f"""
    SELECT problem, coalesce(CASE WHEN problem ~ 'actor' THEN (access).actor ELSE (access).subject END,
                             ({_KEYED_BY})::text) AS key,
           count(*) AS accesses, min((access).at) AS first_at, max((access).at) AS last_at
    FROM chosen GROUP BY 1, 2 ORDER BY 1, 3 DESC, 2"""


def dismiss(
    conn: Connection,
    reason: str | None,
    *,
    problem: str | None = None,
    actor: str | None = None,
    subject: str | None = None,
) -> list[Row]:
    """The chosen accesses, by problem and key. Without a reason they are only listed."""
    given = {
        "problems": [p for p in (*DISMISSIBLE, UNREADABLE) if p == problem or (problem is None and p != UNREADABLE)],
        "actor": actor,
        "subject": subject,
    }
    if reason is None:
        return rows(conn, f"WITH chosen AS (SELECT * FROM sagdb.unscreened WHERE {_CHOSEN}) {_GROUPED}", given)
    if not reason.strip() or len(reason.encode()) > 32768:
        raise SagdbError("the reason is empty or over 32 kB; say in a sentence why these keys will never resolve")
    return rows(
        conn,
        f"""WITH chosen AS (DELETE FROM sagdb.unscreened WHERE {_CHOSEN} RETURNING *), recorded AS (
                INSERT INTO sagdb.dismissal (reason, problem, actor, subject, at, action, source)
                SELECT %(reason)s, problem, (access).actor, (access).subject, (access).at, (access).action,
                       (access).source
                FROM chosen ORDER BY unscreened_id)
            {_GROUPED}""",
        given | {"reason": reason},
    )
