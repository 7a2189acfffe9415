"""The stored configuration."""

import json
from dataclasses import asdict
from datetime import datetime

from psycopg import errors

from sagdb.config import Config, from_document
from sagdb.db.connection import Connection, value
from sagdb.db.session import Session
from sagdb.errors import ConfigError, SagdbError


def latest_version(conn: Connection) -> int | None:
    version: int | None = value(conn, "SELECT max(version) FROM sagdb.config")
    return version


def first_applied(conn: Connection) -> datetime:
    moment: datetime = value(conn, "SELECT min(logged_at) FROM sagdb.config")
    return moment


def load(conn: Connection, version: int | None = None) -> Config:
    """One version of the configuration; by default the latest."""
    version = version or latest_version(conn)
    if version is None:
        raise SagdbError("this database has no configuration yet; run `sagdb init`, then `sagdb apply sagdb.toml`")
    return from_document(value(conn, "SELECT document FROM sagdb.config WHERE version = %s", [version]))


def show_local_times(conn: Connection) -> None:
    """Have this connection give times in the configured zone."""
    zone = value(conn, "SELECT timezone FROM sagdb.latest_config")
    if zone is None:
        return
    if isinstance(conn, Session):
        conn.keep_setting("timezone", zone)
    else:
        conn.execute("SELECT set_config('timezone', %s, false)", [zone])


def length_of(config: Config) -> str:
    """The cycle's length as an SQL interval."""
    length = config.cycle.length
    return "1 month" if length is None else f"{length.total_seconds():.0f} seconds"


def check_timezone(conn: Connection, zone: str) -> None:
    try:
        with conn.transaction():
            conn.execute("SELECT now() AT TIME ZONE %s", [zone])
    except errors.InvalidParameterValue:
        raise ConfigError(f"cycle.timezone {zone!r} is unknown to this server; see pg_timezone_names") from None
    query = "SELECT true FROM pg_timezone_abbrevs WHERE abbrev = upper(%s) AND utc_offset <> '0' OR %s = 'WET'"
    if value(conn, query, [zone, zone]):
        raise ConfigError(f"cycle.timezone {zone!r} is a fixed offset to PostgreSQL; name a place: Europe/Paris")


def lock(conn: Connection) -> None:
    """Keep other changes of configuration out, and open the cycles that are due under the present one."""
    conn.execute("SELECT FROM sagdb.installation FOR UPDATE")
    conn.execute("SELECT sagdb.open_cycles()")


def version_for(conn: Connection, config: Config) -> int:
    """The version that `store` would give it."""
    latest = latest_version(conn)
    same = latest is not None and json.dumps(load(conn, latest).document) == json.dumps(config.document)
    return (latest or 0) + (not same)


def store(conn: Connection, config: Config) -> int:
    """Store the configuration as a new version, unless it is the latest already. Returns its version."""
    version = version_for(conn, config)
    if version == latest_version(conn):
        return version
    conn.execute(
        """INSERT INTO sagdb.config
               (version, document, timezone, length, budget, reserve, timeout, on_timeout, grace, starts, quiet,
               cleared, noticed, notice_every, max_notices)
           VALUES (%(version)s, %(document)s, %(timezone)s, %(length)s, %(budget)s, %(reserve)s, %(timeout)s,
                   %(on_timeout)s, %(grace)s, %(starts)s, %(quiet)s, %(cleared)s,
                   %(noticed)s::text[], %(notice_every)s, %(max_notices)s)""",
        asdict(config.cycle)
        | {"version": version, "document": json.dumps(config.document), "length": length_of(config)}
        | {"noticed": config.noticed},
    )
    conn.cursor().executemany(
        "INSERT INTO sagdb.rule VALUES (%s, %s, %s, %s, %s)",
        [(version, r.exempts, r.name, r.when, r.explain) for r in config.rules + config.exemptions],
    )
    conn.cursor().executemany(
        """INSERT INTO sagdb.alert_type VALUES (
               %(version)s, %(name)s, %(rules)s, %(auditor_caught)s, %(auditor_missed)s, %(attacker_caught)s,
               %(attacker_missed)s, %(audit_cost)s, %(quit_probability)s, %(quit_loss)s, %(expected)s,
               %(warn)s, %(message)s)""",
        [
            asdict(t.payoffs)
            | {"version": version, "rules": list(t.rules), "expected": t.expected_alerts, "message": t.message}
            for t in config.types
        ],
    )
    return version


def adopt(conn: Connection) -> bool:
    """Put the running cycle under the latest version if it has no alert. Returns whether it is under it."""
    return bool(value(conn, "SELECT sagdb.adopt_config()"))
