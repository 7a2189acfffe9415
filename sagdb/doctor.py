"""`doctor`: what is wrong with an installation, and the mend for each thing."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from sagdb.db import clock, cycles, inspection, queue, reports, roles, screening, settings
from sagdb.db.connection import SCHEMA_VERSION, Connection, check_version, installed_version
from sagdb.db.protect import bind_protect, relations_of
from sagdb.db.screening import Screen
from sagdb.db.watch import bind_watch, installed_triggers
from sagdb.errors import SagdbError

_APPLY = "run `sagdb apply` with your configuration file"


class Finding(NamedTuple):
    check: str
    status: str
    """`ok`; `warn` for what deserves a look; `fail` where accesses go unscreened, undecided or unguarded."""
    detail: str
    mend: str = ""


def _failure(check: str, error: SagdbError, mend: str = "") -> Finding:
    detail, _, own_mend = str(error).rpartition("; ")
    return Finding(check, "fail", detail or own_mend, mend or own_mend)


def _rules(conn: Connection, screen: Screen) -> Iterator[Finding]:
    for rule in screen.config.rules + screen.config.exemptions:
        try:
            screening.check_rule(conn, screen, rule)
        except SagdbError as error:
            yield _failure("rules", error, f"mend {rule.path}, then {_APPLY}")
    for party in (screen.actors, screen.subjects):
        table = party.table
        if table.kind in "rpm" and not inspection.is_indexed(conn, table.oid, party.key.number):
            detail = f"{table.label} has no index on {party.key.name}, so every request scans it"
            yield Finding("rules", "warn", detail, f"CREATE INDEX CONCURRENTLY ON {table.label} ({party.key})")
        if inspection.hides_rows(conn, table.oid):
            detail = f"the policies of {table.label} apply to sagdb's owner, and may hide rows from the rules"
            yield Finding("rules", "warn", detail, "add a policy that lets that role read every row")
    for schema in inspection.open_schemas(conn, screen.schemas):
        detail = f"anyone can create objects in {schema}, where rules look up names with the owner's rights"
        yield Finding("rules", "warn", detail, f"REVOKE CREATE ON SCHEMA {schema} FROM PUBLIC")


def _triggers(conn: Connection, screen: Screen) -> Iterator[Finding]:
    installed = installed_triggers(conn)
    for trigger in installed:
        if not trigger["enabled"]:
            yield Finding("triggers", "fail", f"{trigger['trigger']} on {trigger['label']} is disabled", _APPLY)
    for number in range(len(screen.config.watches)):
        try:
            watch = bind_watch(conn, screen, number)
        except SagdbError as error:
            yield _failure("triggers", error, f"mend the [[watch]] entry, then {_APPLY}")
            continue
        if watch.triggers.keys() - {t["trigger"] for t in installed if t["oid"] == watch.table.oid}:
            yield Finding("triggers", "fail", f"the trigger on {watch.table.label} is missing or outdated", _APPLY)
    for table in inspection.unguarded_evidence(conn):
        detail = f"the append-only guard on {table} is disabled"
        yield Finding("triggers", "fail", detail, f"ALTER TABLE {table} ENABLE TRIGGER USER; run `sagdb verify`")


def _protection(conn: Connection, screen: Screen) -> Iterator[Finding]:
    for number in range(len(screen.config.protects)):
        try:
            protect = bind_protect(conn, screen, number)
        except SagdbError as error:
            yield _failure("protection", error, f"mend the [[protect]] entry, then {_APPLY}")
            continue
        table = protect.table
        for relation in relations_of(conn, table):
            label = relation["label"]
            if not relation["secured"] or relation["mark"] != protect.mark:
                detail = f"the policy on {label} is missing or changed, or its row-level security is off"
                yield Finding("protection", "fail", detail, _APPLY)
            if relation["opened"] and relation["host_policies"]:
                detail = f"sagdb_open lets through what the other policies on {label} may be meant to hide"
                yield Finding("protection", "warn", detail, f"DROP POLICY sagdb_open ON {label}")
        expected = []
        for role in inspection.bypassing_roles(conn, table.oid):
            if role["why"] in ("superuser", "owner") and not role["gated"]:
                expected.append(f"{role['name']} ({role['why']})")
            else:
                detail = f"{role['name']} ({role['why']}) bypasses row-level security on {table.label}"
                mend = "take that right from it, or keep the role for administration and backups"
                yield Finding("protection", "fail" if role["gated"] else "warn", detail, mend)
        for view in inspection.bypassing_views(conn, table.oid):
            detail = f"the view {view} bypasses row-level security on {table.label}"
            yield Finding("protection", "warn", detail, f"ALTER VIEW {view} SET (security_invoker = on)")
        if expected:
            yield Finding("protection", "ok", f"{table.label} is read without a trace by {', '.join(expected)}")


def _roles(conn: Connection) -> Iterator[Finding]:
    held = roles.holders(conn)
    insiders = {h["holder"] for h in held if h["role"] in ("worker", "auditor")}
    for name in sorted({h["holder"] for h in held if h["role"] in ("app", "user")} & insiders):
        detail = f"{name} makes requests and can also see probabilities"
        yield Finding("roles", "warn", detail, "use separate roles; see `sagdb revoke --help`")


def _worker(conn: Connection) -> Iterator[Finding]:
    health = queue.health(conn)
    if not health["workers"]:
        age = health["heartbeat_age"]
        detail = "no worker is running" if age is None else f"the last worker heartbeat was {age:.0f} s ago"
        yield Finding("worker", "warn", f"{detail}, so requests get the timeout outcome", "start `sagdb worker`")
    if (health["queue_age"] or 0) > queue.SLOW_QUEUE_SECONDS:
        detail = f"{health['queued']} alerts are in the queue, the oldest for {health['queue_age']:.0f} s"
        yield Finding("worker", "fail", detail, "start `sagdb worker`, or read its log")
    for entry in inspection.set_aside(conn):
        detail = f"ticket {entry['ticket']} of type {entry['type']} was set aside: {entry['set_aside']}"
        yield Finding("worker", "fail", detail, "remove the cause; `sagdb apply` or a worker restart tries it again")
    if fallbacks := reports.fallbacks(conn):
        detail = f"the solver failed, and {fallbacks} alerts of this cycle were decided by sse"
        yield Finding("worker", "warn", detail, "try `sagdb solve` on your file, or choose another policy")


def _screening(conn: Connection) -> Iterator[Finding]:
    for group in inspection.unscreened(conn):
        detail = f"{group['count']} accesses are unscreened: {' '.join([group['problem'], *group['faults']])}"
        if group["problem"].startswith(("unknown", "invalid")):
            mend = "add the missing rows, or have the application send valid keys; the worker tries again"
            yield Finding("screening", "warn", detail, mend)
        elif group["problem"] in ("left to the worker", "table locked"):
            yield Finding("screening", "warn", detail, "keep `sagdb worker` running; it screens them")
        else:
            yield Finding("screening", "fail", detail, f"mend it, then {_APPLY}; they are screened again")


def _upkeep(conn: Connection) -> Iterator[Finding]:
    if len(waiting := cycles.awaiting_close(conn)) > 1:
        yield Finding(
            "upkeep", "warn", f"{len(waiting)} cycles have ended and are not closed", "run `sagdb close-cycle`"
        )
    if not inspection.has_next_partition(conn):
        yield Finding("upkeep", "warn", "next month has no partition yet", "run `sagdb worker --once`")
    if clock.is_manual(conn):
        yield Finding("upkeep", "warn", "the clock is set by hand, as in a demo", "do not use this in production")


_ALL_WELL = {
    "rules": "every rule fits today's columns",
    "triggers": "every trigger is in place and enabled",
    "protection": "every configured policy is in force",
    "roles": "no role both makes requests and sees probabilities",
    "worker": "a worker's heartbeat is fresh, and the queue is moving",
    "screening": "every access has been screened",
    "upkeep": "cycles are closed, and partitions are made ahead",
}


def examine(conn: Connection) -> list[Finding]:
    try:
        check_version(installed_version(conn))
        config = settings.load(conn)
    except SagdbError as error:
        return [_failure("schema", error)]
    findings = [Finding("schema", "ok", f"version {SCHEMA_VERSION}, configuration {settings.latest_version(conn)}")]
    with conn.transaction():
        conn.execute("SET LOCAL lock_timeout = '2s'")
        checks: dict[str, Callable[[], Iterator[Finding]]] = {}
        try:
            screen = screening.bind(conn, config)
            checks = {
                "rules": lambda: _rules(conn, screen),
                "triggers": lambda: _triggers(conn, screen),
                "protection": lambda: _protection(conn, screen),
            }
        except SagdbError as error:
            findings.append(_failure("rules", error, f"mend [actors] or [subjects], then {_APPLY}"))
        checks |= {
            "roles": lambda: _roles(conn),
            "worker": lambda: _worker(conn),
            "screening": lambda: _screening(conn),
            "upkeep": lambda: _upkeep(conn),
        }
        for name, check in checks.items():
            findings += list(check()) or [Finding(name, "ok", _ALL_WELL[name])]
    return findings
