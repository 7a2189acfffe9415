"""Which rows belong to a cycle, and so go with it under `prune --cases`. `verify` checks by the same list."""

from typing import NamedTuple

from sagdb.db.connection import Connection, Row, column
from sagdb.sealing import seals

_SEALED_AS = {part.origin: part for part in (*seals.OF_CYCLE, *seals.OF_WINDOW)}


class Belonging(NamedTuple):
    table: str
    where: str
    """A condition on the table, over the values that `scope` gives."""
    final: bool = False
    """Whether no such row can come once the cycle is pruned. If one is there, only part of the cycle was removed."""

    @property
    def part(self) -> seals.Part | None:
        return _SEALED_AS.get(f"sagdb.{self.table}")


_CYCLE = "cycle_id = %(cycle_id)s"
_TICKET = "ticket = ANY (%(tickets)s::uuid[])"
_NOTICE = "notice_id = ANY (%(notices)s::bigint[])"
_IMPORT = "import_id = ANY (%(imports)s::integer[])"
LOGGED_IN_CYCLE = "logged_at >= coalesce(%(since)s::timestamptz, '-infinity') AND logged_at < %(ends_at)s"

# In the order of removal, which the foreign keys set.
BELONGINGS = (
    Belonging("draw", _CYCLE, final=True),
    Belonging("ledger", _CYCLE, final=True),
    Belonging("alert_evidence", _CYCLE, final=True),
    Belonging("alert", _CYCLE, final=True),
    Belonging("opened_case", _TICKET, final=True),
    Belonging("request", _TICKET, final=True),
    Belonging("answer", _TICKET, final=True),
    Belonging("response", _TICKET, final=True),
    Belonging("verdict", _TICKET, final=True),
    Belonging("case_entry", _TICKET, final=True),
    Belonging("notice", _TICKET, final=True),
    Belonging("reply", _NOTICE, final=True),
    Belonging("delivery", f"{_NOTICE} OR notice_id IS NULL AND {_CYCLE}"),
    Belonging("outbox", _NOTICE),
    Belonging("link", "notices && %(notices)s::bigint[]"),
    # A look at a case goes with the case. Any other goes with the cycle in which it was taken.
    Belonging("viewing", f"kind = 'case' AND key = ANY (%(tickets)s::text[]) OR kind <> 'case' AND {LOGGED_IN_CYCLE}"),
    Belonging("dismissal", LOGGED_IN_CYCLE),
    Belonging("dismissed_lead", _CYCLE),
    Belonging("found_lead", _CYCLE),
    Belonging("unseen_move", LOGGED_IN_CYCLE),
    # Without its retraction an import would count again, so the import goes too.
    Belonging("retraction", _IMPORT),
    Belonging("import_day", _IMPORT),
    Belonging("import_shape", _IMPORT),
    Belonging("import", _IMPORT),
    Belonging("permit", "issued_at < %(ends_at)s AND expires_at < sagdb.transaction_time() - interval '1 hour'"),
    Belonging(
        "form_receipt",
        "sent_at < %(ends_at)s OR substring(answer ->> 'location' FROM '/alerts/(.{36})') = ANY (%(tickets)s::text[])",
    ),
)
SEALED = {each.part.name: each for each in BELONGINGS if each.part}
"""By the name of their part in a manifest."""

# A ticket belongs to the cycle that decided its alert, which can be later than that of its request. One that never
# became an alert belongs to the cycle in which it was given out.
_TICKETS = f"""
    SELECT ticket::text FROM sagdb.alert WHERE {_CYCLE}
    UNION SELECT ticket::text FROM sagdb.opened_case WHERE {_CYCLE}
    UNION SELECT ticket::text
    FROM (SELECT ticket FROM sagdb.request WHERE {LOGGED_IN_CYCLE}
          UNION SELECT ticket FROM sagdb.notice WHERE {_CYCLE} AND kind = 'card') given
    WHERE NOT EXISTS (SELECT FROM sagdb.alert a WHERE a.ticket = given.ticket)"""


def recorded(conn: Connection, cycle_id: int) -> set[tuple[str, str]]:
    """The part and key of each row that is on record as pruned with a cycle."""
    query = "SELECT part, key FROM sagdb.pruned_row JOIN sagdb.case_pruning USING (pruning_id) WHERE cycle_id = %s"
    return set(conn.execute(query, [cycle_id]))


def scope(conn: Connection, cycle: Row, gone: set[tuple[str, str]]) -> Row:
    """The values for the conditions above. They name what is `gone` already too, since rows may still refer to it."""

    def keys(*parts: str) -> list[str]:
        return [key for part, key in gone if part in parts]

    found = {key: cycle[key] for key in ("cycle_id", "starts_at", "ends_at")}
    found["since"] = cycle["starts_at"] if cycle["cycle_id"] > 1 else None
    found["tickets"] = column(conn, _TICKETS, found) + keys("alert", "opened case", "answer")
    found["notices"] = column(conn, f"SELECT notice_id::text FROM sagdb.notice WHERE {_TICKET}", found) + keys("notice")
    return found | {"imports": keys("import")}


def present(conn: Connection, given: Row) -> list[tuple[str, str]]:
    """The part and key of each row of evidence in a scope."""
    selects = (
        f"SELECT '{name}', {each.part.key}::text FROM sagdb.{each.table} WHERE {each.where}"
        for name, each in SEALED.items()
        if each.part
    )
    return sorted(conn.execute(" UNION ALL ".join(selects), given))
