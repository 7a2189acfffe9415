"""`doctor`: what is wrong with an installation, and the mend for each thing."""

from collections.abc import Iterator
from typing import NamedTuple

from psycopg import errors

from sagdb.cases import cases, deadlines
from sagdb.compiler.host import literal
from sagdb.config import Config
from sagdb.db import clock, cycles, queue, settings
from sagdb.db.connection import SCHEMA_VERSION, Connection, Row, check_version, installed_version
from sagdb.deciding.reach import Reach
from sagdb.errors import ConfigError, ConfigErrors, SagdbError
from sagdb.installation import arrivals, comparison, inspection
from sagdb.installation.cautions import cautions
from sagdb.installation.description import Description, describe
from sagdb.installation.dismissals import DISMISSIBLE, UNREADABLE
from sagdb.installation.evidence import evidence
from sagdb.words import mail_troubles

_APPLY = "run `sagdb apply` with your configuration file"
_START = "start `sagdb worker`, or read its log"


class Finding(NamedTuple):
    check: str
    status: str
    """`ok`; `warn` for what deserves a look; `fail` where accesses go unscreened, undecided or unguarded."""
    detail: str
    mend: str = ""


def _failure(check: str, error: SagdbError, mend: str = "") -> Finding:
    detail, _, own_mend = str(error).rpartition("; ")
    return Finding(check, "fail", detail or own_mend, mend or own_mend)


def _free_readers(conn: Connection, description: Description) -> Iterator[Finding]:
    """Who reads a protected table without a trace. The comparison reports a gate role that does, as a fault."""
    for protect in description.protects:
        label, expected = protect.table.label, []
        for role in inspection.bypassing_roles(conn, protect.table.oid):
            if role["gated"]:
                continue
            if role["why"] in ("superuser", "owner"):
                expected.append(f"{role['name']} ({role['why']})")
            else:
                detail = f"{role['name']} ({role['why']}) bypasses row-level security on {label}"
                mend = "take that right from it, or keep the role for administration and backups"
                yield Finding("protection", "warn", detail, mend)
        if protect.exempt_roles:
            expected.append(f"{', '.join(protect.exempt_roles)} (exempt_roles) and their members")
        if expected:
            yield Finding("protection", "ok", f"{label} is read without a trace by {', '.join(expected)}")
    if description.protects and not description.refusals:
        for label in inspection.copies_kept_closed(conn):
            detail = f"{label} was part of a protected table, and stays closed"
            yield Finding("protection", "ok", detail, f"to open it, SELECT sagdb.release_table({literal(label)})")


def _moved_rows(conn: Connection, description: Description) -> Iterator[Finding]:
    for table in {watch.table.oid: watch.table for watch in description.watches if watch.table.inherits}.values():
        if (managed := inspection.managed_by_partman(conn, table.oid)) is not False:
            detail = f"pg_partman {'manages' if managed else 'may manage'} {table.label}, and rows that it moves"
            mend = f"to move them unseen, SELECT sagdb.move_unseen({literal(table.label)}, 'WHY') in that transaction"
            yield Finding("triggers", "warn", f"{detail} between partitions are logged and screened again", mend)


def _configuration(conn: Connection, config: Config, version: int, faulty: bool) -> Iterator[Finding]:
    """What only binding the configuration afresh can show. `faulty` says that the comparison has failed already."""
    try:
        description = describe(conn, config, version)
    except ConfigError as error:
        for each in error.errors if isinstance(error, ConfigErrors) else [error]:
            yield _failure("rules", each, f"mend the configuration, then {_APPLY}")
        return
    stored = comparison.stored(conn) or {}
    for area, refusal in description.refusals:
        if {"area": area, "detail": str(refusal)} not in stored.get("refused", []):
            found = _failure(area, refusal)
            yield found._replace(mend=f"{found.mend}; then {_APPLY}")
    if not (faulty or description.refusals) and stored.get("source") != description.wanted["source"]:
        detail = "the host's tables, or sagdb itself, have changed since the configuration was compiled"
        yield Finding("rules", "warn", detail, _APPLY)
    for caution in cautions(conn, description):
        yield Finding(caution.area, "warn", caution.detail, caution.mend)
    shown = evidence(conn, description)
    for status, alarms in (("fail", shown.faults), ("warn", shown.cautions)):
        yield from (Finding(alarm.area, status, alarm.detail, alarm.mend) for alarm in alarms)
    yield from (Finding("triggers", "ok", *found) for found in comparison.slow_partitions(conn, stored))
    yield from _moved_rows(conn, description)
    yield from _free_readers(conn, description)


def _worker(conn: Connection, health: Row) -> Iterator[Finding]:
    if not health["workers"]:
        age = health["heartbeat_age"]
        detail = "no worker is running" if age is None else f"the last worker heartbeat was {age:.0f} s ago"
        yield Finding("worker", "warn", f"{detail}, so requests get the timeout outcome", _START)
    if (health["queue_age"] or 0) > queue.SLOW_QUEUE_SECONDS:
        detail = f"{health['queued']} alerts are in the queue, the oldest for {health['queue_age']:.0f} s"
        yield Finding("worker", "fail", detail, _START)
    for entry in inspection.set_aside(conn):
        detail = f"ticket {entry['ticket']} of type {entry['type']} was set aside: {entry['set_aside']}"
        yield Finding("worker", "fail", detail, "remove the cause; `sagdb apply` or a worker restart tries it again")
    if fallbacks := cycles.fallbacks(conn):
        detail = f"the solver failed, and {fallbacks} alerts of this cycle were decided by sse"
        yield Finding("worker", "warn", detail, "try `sagdb solve` on your file, or choose another policy")


def _screening(conn: Connection, health: Row) -> Iterator[Finding]:
    if health["backlog"]:
        age = max(0, health["backlog_age"])
        detail = f"{health['backlog']} accesses wait to be screened later, the oldest for {age:.0f} s"
        if age > queue.SLOW_QUEUE_SECONDS:
            yield Finding("screening", "fail", detail, f"{_START}; a slow rule or a locked table holds it up too")
        elif health["workers"]:
            yield Finding("screening", "ok", detail)
        else:
            yield Finding("screening", "warn", detail, _START)
    for group in inspection.unscreened(conn):
        detail = f"{group['count']} accesses are unscreened: {' '.join([group['problem'], *group['faults']])}"
        if group["problem"] in DISMISSIBLE:
            mend = "add the missing rows, and the worker tries again; `sagdb dismiss` lists the keys, or gives them up"
            yield Finding("screening", "warn", detail, mend)
        elif group["problem"] in ("left to the worker", "table locked"):
            yield Finding("screening", "warn", detail, "keep `sagdb worker` running; it screens them")
        else:
            mend = f"mend it, then {_APPLY}; they are screened again"
            if group["problem"] == UNREADABLE:
                mend += f'. If these rows can never be read, see `sagdb dismiss --problem "{UNREADABLE}"`'
            yield Finding("screening", "fail", detail, mend)


def _arrivals(conn: Connection, config: Config) -> Iterator[Finding]:
    ways = arrivals.ways_in(conn, config)
    yield from (Finding("arrivals", *each) for each in arrivals.silences(ways, arrivals.missing_days(conn, config)))
    yield from (Finding("arrivals", "ok", arrivals.last_access(way)) for way in ways if way["state"] != "quiet")


def _reach(conn: Connection, config: Config) -> Iterator[Finding]:
    if cycle := cycles.find(conn):
        reach = Reach(conn, config.under(settings.load(conn, cycle["config_version"])), cycle["cycle_id"])
        yield from (Finding("reach", "warn", *doubt) for doubt in reach.doubts())


def _upkeep(conn: Connection) -> Iterator[Finding]:
    if cycles.is_close_overdue(conn):
        waiting = len(cycles.awaiting_close(conn))
        detail = (
            f"{waiting} cycles have ended and are not closed" if waiting > 1 else "a cycle has ended and is not closed"
        )
        yield Finding("upkeep", "warn", detail, "run `sagdb close-cycle`")
    if not inspection.has_next_partition(conn):
        yield Finding("upkeep", "warn", "next month has no partition yet", "run `sagdb worker --once`")
    if clock.is_manual(conn):
        yield Finding("upkeep", "warn", "the clock is set by hand, as in a demo", "do not use this in production")


def _cases(conn: Connection, config: Config) -> Iterator[Finding]:
    yield from (Finding("cases", "warn", *trouble) for trouble in deadlines.troubles(deadlines.summary(conn, config)))
    if not inspection.queue_is_whole(conn):
        yield Finding("cases", "fail", "the queue of cases differs from the evidence", "SELECT sagdb.requeue()")
    if not config.cycle.review_within and (waiting := cases.open_count(conn)):
        status = "warn" if waiting > 1.5 * config.cycle.budget else "ok"
        detail = f"{waiting} cases wait for a verdict, and nothing says by when"
        yield Finding("cases", status, detail, "set cycle.review_within")


_ALL_WELL = {
    "rules": "every rule fits today's columns",
    "triggers": "every trigger is in place and enabled",
    "protection": "every configured policy is in force",
    "roles": "each role has its own privileges and no more",
    "worker": "a worker's heartbeat is fresh, and the queue is moving",
    "arrivals": "no access has arrived yet",
    "feeds": "no feed is late, and nothing of one is set aside",
    "screening": "every access has been screened",
    "cases": "no verdict or lead is overdue, and no follow-up step is due",
    "mail": "no mail waits, and none has failed in the last 7 days",
    "upkeep": "cycles are closed, and partitions are made ahead",
    "reach": "the alerts so far, if any, do not show that the plan counts on warnings that cannot be given",
}


def examine(conn: Connection) -> list[Finding]:
    try:
        check_version(installed_version(conn))
        config = settings.load(conn)
    except SagdbError as error:
        return [_failure("schema", error)]
    version = settings.latest_version(conn) or 0
    found = [Finding(*fault.values()) for fault in comparison.present_faults(conn)]
    faulty = any(finding.status == "fail" for finding in found)
    try:
        with conn.transaction():
            conn.execute("SET LOCAL lock_timeout = '2s'")
            found += _configuration(conn, config, version, faulty)
    except errors.LockNotAvailable:
        detail = "a table of the host's is locked, so the configuration could not be checked against it"
        found += [Finding(area, "warn", detail, "look again later") for area in ("rules", "triggers", "protection")]
    health = queue.health(conn)
    found += [*_worker(conn, health), *_screening(conn, health), *_upkeep(conn), *_reach(conn, config)]
    found += [*_cases(conn, config), *_arrivals(conn, config)]
    found += [Finding("mail", "warn", *trouble) for trouble in mail_troubles(health)]
    findings = [Finding("schema", "ok", f"version {SCHEMA_VERSION}, configuration {version}")]
    for name, all_well in _ALL_WELL.items():
        findings += [finding for finding in found if finding.check == name] or [Finding(name, "ok", all_well)]
    return findings
