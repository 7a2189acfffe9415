"""Digests of the evidence, and the stored seals.

This is seal format 1, and stored seals depend on every byte of it. A row is a JSON array of its
columns, with times and floats in PostgreSQL's binary form, so that no setting or version changes it.
Only built-in functions take part: redefining one of sagdb's cannot hide a change.
"""

import json
from datetime import datetime
from typing import NamedTuple

from sagdb.db.connection import Connection, Row, rows

Manifest = dict[str, dict[str, str]]
"""A digest for each key of each part."""

_SEND = {"t": "timestamptz_send", "f": "float8send", "i": "interval_send", "d": "date_send"}


class Part(NamedTuple):
    name: str
    origin: str
    key: str
    columns: str
    """Separated by spaces. The prefix t:, f:, i: or d: marks a time, float, interval or date."""
    order: str = "NULL::integer"

    def query(self, where: str) -> str:
        fields = []
        for kind, _, name in (field.rpartition(":") for field in self.columns.split()):
            fields.append(f"encode({_SEND[kind]}({name}), 'hex')" if kind else f"{name}::text")
        # Without OFFSET 0 the server builds each line twice: once to sort by, and once to digest.
        return f"""
            SELECT key::text, encode(sha256(convert_to(
                       string_agg(line, E'\\n' ORDER BY place, line COLLATE "C"), 'UTF8')), 'hex')
            FROM (SELECT {self.key} AS key, {self.order} AS place, json_build_array({", ".join(fields)})::text AS line
                  FROM {self.origin} WHERE {where} OFFSET 0) lines
            GROUP BY key"""


# A key is a month and a block of 1,024 access ids: `prune` removes whole months, so whole keys.
ACCESSES = Part(
    "accesses",
    "sagdb.access",
    "(date_part('year', logged_at AT TIME ZONE 'UTC') * 100 + date_part('month', logged_at AT TIME ZONE 'UTC'))"
    "::bigint * 1000000000000 + access_id / 1024",
    "access_id t:logged_at writer t:at import_id actor subject action source origin context",
    "access_id",
)
_HISTORY = ACCESSES._replace(name="imported accesses")
_STAMP = "t:logged_at writer"
_CONFIG = "sagdb.config JOIN sagdb.{} USING (version)"

# Rows that belong to the cycle by name.
OF_CYCLE = (
    Part(
        "cycle",
        "sagdb.cycle LEFT JOIN sagdb.budget USING (cycle_id)",
        "cycle_id",
        "cycle_id t:starts_at t:ends_at t:period_starts_at t:period_ends_at config_version f:budget f:reserve "
        "commitment cut_by t:cut_began f:remaining alerts step",
    ),
    Part(
        "alert",
        "sagdb.alert",
        "ticket",
        "ticket cycle_id step t:raised_at t:decided_at actor subject type rules source config_version signal basis "
        "outcome policy f:warn_audit f:warn_skip f:silent_audit f:silent_skip f:audit_probability f:audit_cost "
        "f:charge",
    ),
    Part("ledger entry", "sagdb.ledger", "step", "cycle_id step ticket t:at kind f:amount"),
    Part("draw", "sagdb.draw", "ticket", "ticket cycle_id f:probability repeater drawn"),
    Part("evidence of alert", "sagdb.alert_evidence", "ticket", "ticket cycle_id actor_name subject_name shown"),
)

# Rows that belong to it by when they were logged.
OF_WINDOW = (
    Part(
        "request",
        "sagdb.request",
        "request_id",
        f"request_id {_STAMP} t:writer_began t:asked_at db_user ticket cycle_id actor subject type rules "
        "config_version",
    ),
    Part("answer", "sagdb.answer", "ticket", f"ticket {_STAMP} outcome timed_out"),
    Part(
        "response", "sagdb.response", "response_id", f"response_id {_STAMP} db_user ticket actor subject proceed reason"
    ),
    Part("verdict", "sagdb.verdict", "verdict_id", f"verdict_id {_STAMP} db_user ticket verdict note reviewer"),
    Part(
        "configuration",
        "sagdb.config",
        "version",
        f"version {_STAMP} db_user document timezone i:length f:budget f:reserve i:timeout on_timeout i:grace",
    ),
    Part("rules of configuration", _CONFIG.format("rule"), "version", "exempts name condition explanation"),
    Part(
        "types of configuration",
        _CONFIG.format("alert_type"),
        "version",
        "name rules f:auditor_caught f:auditor_missed f:attacker_caught f:attacker_missed f:audit_cost "
        "f:quit_probability f:quit_loss f:expected_alerts warn message",
    ),
    Part(
        "import", "sagdb.import", "import_id", f"import_id {_STAMP} db_user origin live accesses t:first_at t:last_at"
    ),
    Part("pruning", "sagdb.pruning", "pruning_id", f"pruning_id {_STAMP} db_user t:starts_at t:ends_at accesses"),
    # A part without rows is left out of a manifest, so new kinds of evidence leave older seals as they are.
    Part(
        "dismissal",
        "sagdb.dismissal",
        "dismissal_id",
        f"dismissal_id {_STAMP} db_user reason problem actor subject t:at action source",
    ),
    Part(
        "windows of configuration",
        "(SELECT * FROM sagdb.config WHERE starts <> '0' OR coalesce(quiet, cleared) IS NOT NULL) given",
        "version",
        "i:starts i:quiet i:cleared",
    ),
    Part(
        "opened case",
        "sagdb.opened_case",
        "ticket",
        f"ticket {_STAMP} db_user cycle_id actor subject reason config_version rules actor_name subject_name shown",
    ),
    Part(
        "pruning of cases",
        "sagdb.case_pruning",
        "pruning_id",
        f"pruning_id {_STAMP} t:writer_began db_user cycle_id t:starts_at t:ends_at",
    ),
    Part(
        "rows of pruning",
        "sagdb.case_pruning JOIN sagdb.pruned_row USING (pruning_id)",
        "pruning_id",
        "pruning_id part key",
    ),
    Part("superseded access", "sagdb.superseded", "access_id", f"access_id {_STAMP} by_access_id"),
    Part("viewing", "sagdb.viewing", "viewing_id", f"viewing_id {_STAMP} db_user kind key"),
    Part("retraction", "sagdb.retraction", "import_id", f"import_id {_STAMP} db_user reason tickets"),
    Part("unseen move", "sagdb.unseen_move", "move_id", f"move_id {_STAMP} t:writer_began db_user relation reason"),
    Part(
        "notices of configuration",
        "(SELECT * FROM sagdb.config WHERE noticed IS NOT NULL) given",
        "version",
        "noticed i:notice_every max_notices",
    ),
    Part(
        "notice",
        "sagdb.notice",
        "notice_id",
        f"notice_id {_STAMP} db_user ticket cycle_id actor subject t:accessed_at kind recipient question follows",
    ),
    Part("case entry", "sagdb.case_entry", "entry_id", f"entry_id {_STAMP} db_user ticket kind name text"),
    Part(
        "delivery",
        "sagdb.delivery",
        "delivery_id",
        f"delivery_id {_STAMP} kind cycle_id notice_id actor mail_id outcome address cause",
    ),
    Part(
        "dismissed lead",
        "sagdb.dismissed_lead",
        "dismissal_id",
        f"dismissal_id {_STAMP} db_user cycle_id kind key d:day f:score reason",
    ),
    Part("reply", "sagdb.reply", "reply_id", f"reply_id {_STAMP} db_user notice_id text"),
    Part("accepted silence", "sagdb.accepted_silence", "silence_id", f"silence_id {_STAMP} db_user way d:day reason"),
    Part(
        "load of a list",
        "sagdb.list_load",
        "load_id",
        f"load_id {_STAMP} db_user list origin is_full forced filled listed added changed replaced gone",
    ),
)

ACCESS_PARTS = (ACCESSES.name, _HISTORY.name)


def month_of(access_key: str) -> str:
    """The UTC month, as YYYY-MM, that a key of an access part lies in."""
    return f"{access_key[:-14].zfill(4)}-{access_key[-14:-12]}"


def ids_of(access_key: str) -> range:
    block = int(access_key[-12:])
    return range(block * 1024, (block + 1) * 1024)


class Window(NamedTuple):
    """Which logged rows a seal covers."""

    starts: datetime | None
    ends: datetime
    in_flight: list[str]
    """Writers that had not finished at this close: left to a later seal."""
    late: list[str]
    """Writers that were in flight at the close before and have finished: their older rows count here."""
    late_since: datetime | None


def window(conn: Connection, cycle: Row, in_flight: list[str]) -> Window:
    before = stored_one(conn, cycle["cycle_id"] - 1)
    late = sorted(set(before["in_flight"]) - set(in_flight)) if before else []
    since = None
    if late:
        since = rows(
            conn,
            """SELECT CASE WHEN min(cycle_id) > 1 THEN min(starts_at) END AS since
               FROM sagdb.seal JOIN sagdb.cycle USING (cycle_id) WHERE in_flight && %s::xid8[] AND cycle_id < %s""",
            [late, cycle["cycle_id"]],
        )[0]["since"]
    return Window(cycle["starts_at"] if cycle["cycle_id"] > 1 else None, cycle["ends_at"], in_flight, late, since)


def manifest(conn: Connection, cycle_id: int, covered: Window) -> Manifest:
    """Digest the evidence as it is now. Call it inside a transaction."""
    conn.execute("SET LOCAL search_path = pg_catalog, pg_temp; SET LOCAL jit = off; SET LOCAL work_mem = '64MB'")
    logged = """logged_at >= coalesce(%(starts)s::timestamptz, '-infinity') AND logged_at < %(ends)s
                AND writer <> ALL (%(in_flight)s::xid8[])"""
    if covered.late:
        logged = f"""({logged} OR logged_at >= coalesce(%(late_since)s::timestamptz, '-infinity')
                      AND logged_at < %(starts)s AND writer = ANY (%(late)s::xid8[]))"""
    parameters = covered._asdict() | {"cycle_id": cycle_id}

    def digests(part: Part, where: str) -> dict[str, str]:
        return {key: digest for key, digest in conn.execute(part.query(where), parameters)}  # noqa: C416

    found = {part.name: digests(part, "cycle_id = %(cycle_id)s") for part in OF_CYCLE}
    found |= {part.name: digests(part, logged) for part in OF_WINDOW}
    found[ACCESSES.name] = digests(ACCESSES, f"import_id IS NULL AND {logged}")
    if found["import"]:
        parameters["imports"] = [int(key) for key in found["import"]]
        found[_HISTORY.name] = digests(
            _HISTORY,
            """import_id = ANY (%(imports)s) AND logged_at >= (
                   SELECT min(least(first_at, logged_at)) FROM sagdb.import WHERE import_id = ANY (%(imports)s))""",
        )
    return {name: digested for name, digested in found.items() if digested}


def store(conn: Connection, seal: Row) -> None:
    conn.execute(
        """SELECT sagdb.store_seal(%(cycle_id)s, %(closed_at)s, %(in_flight)s::xid8[], %(manifest)s,
                                   %(previous)s, %(seal)s)""",
        seal | {"manifest": json.dumps(seal["manifest"])},
    )


def stored_one(conn: Connection, cycle_id: int, *, with_manifest: bool = False) -> Row | None:
    found = rows(
        conn,
        """SELECT cycle_id, closed_at, in_flight::text[], previous, seal, CASE WHEN %s THEN manifest END AS manifest
           FROM sagdb.seal WHERE cycle_id = %s""",
        [with_manifest, cycle_id],
    )
    return found[0] if found else None


def revealed(conn: Connection) -> list[Row]:
    """Every cycle, with its seal and, if it is closed, its secret."""
    return rows(conn, "SELECT cycle_id, closed_at, secret, seal FROM sagdb.cycles ORDER BY cycle_id")


# A prune may commit between the start of this transaction and its snapshot.
_PAST = "logged_at <= greatest(sagdb.transaction_time(), pg_catalog.clock_timestamp())"


def prunings(conn: Connection) -> list[Row]:
    """The records of months that `prune` could really have removed: over by then, and not in the future."""
    return rows(
        conn,
        f"""SELECT to_char(starts_at AT TIME ZONE 'UTC', 'YYYY-MM') AS month, logged_at FROM sagdb.pruning
           WHERE ends_at <= logged_at AND {_PAST}
             AND ends_at AT TIME ZONE 'UTC' = date_trunc('month', starts_at AT TIME ZONE 'UTC') + '1 month'""",
    )


def case_prunings(conn: Connection) -> list[Row]:
    """The records of `prune --cases`. One is `possible` if its month was over and its cycle sealed by then."""
    return rows(
        conn,
        f"""SELECT pruning_id, cycle_id,
                   {_PAST} AND ends_at <= date_trunc('month', logged_at, 'UTC') AND (cycle_id IS NULL OR EXISTS (
                       SELECT FROM sagdb.cycle c JOIN sagdb.seal s USING (cycle_id)
                       WHERE (c.cycle_id, c.starts_at, c.ends_at) = (p.cycle_id, p.starts_at, p.ends_at)
                         AND s.closed_at <= p.logged_at)) AS possible
            FROM sagdb.case_pruning p ORDER BY pruning_id""",
    )


def strays(conn: Connection) -> list[Row]:
    """Counts of rows that no seal could ever cover, because what they belong to does not exist."""
    return rows(
        conn,
        """SELECT * FROM (
               SELECT 'alerts of no cycle' AS what, count(*) FROM sagdb.alert
               WHERE cycle_id NOT IN (SELECT cycle_id FROM sagdb.cycle)
               UNION ALL SELECT 'draws of no sealed cycle', count(*) FROM sagdb.draw
               WHERE cycle_id NOT IN (SELECT cycle_id FROM sagdb.seal)
               UNION ALL SELECT 'seals of no cycle', count(*) FROM sagdb.seal
               WHERE cycle_id NOT IN (SELECT cycle_id FROM sagdb.cycle)
               UNION ALL SELECT 'accesses of no import', count(*) FROM sagdb.access a
               WHERE import_id IS NOT NULL AND NOT EXISTS (
                   SELECT FROM sagdb.import i
                   WHERE i.import_id = a.import_id AND a.logged_at >= least(i.first_at, i.logged_at))
           ) counted WHERE count > 0""",
    )
