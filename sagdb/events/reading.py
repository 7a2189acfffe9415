"""Finding the events that a state has not seen. No transaction stays open while they are written."""

from collections.abc import Iterator
from itertools import accumulate

from sagdb.db import cycles, queue, settings
from sagdb.db.connection import Connection, Row, rows, value
from sagdb.errors import SagdbError
from sagdb.events import ocsf
from sagdb.events.state import START_AGAIN, State, digest
from sagdb.installation import arrivals

_PAGE = 5000
_RECENT = 100
_SLOW_MAIL_SECONDS = 3600

_DATABASE = """
    SELECT concat_ws(' ', commitment, extract(epoch FROM logged_at), writer)
    FROM sagdb.cycle, sagdb.config WHERE cycle_id = 1 ORDER BY version LIMIT 1"""
_CYCLES = """
    SELECT cycle_id, b.step, s.closed_at, s.seal, s.previous
    FROM sagdb.budget b LEFT JOIN sagdb.seal s USING (cycle_id) WHERE cycle_id > %s ORDER BY cycle_id"""
_PAIR = "ticket, a.cycle_id, actor, subject, type, rules"
_DECIDED = "extract(epoch FROM decided_at)::text"
_LAST_ALERT = f"SELECT true FROM sagdb.alert WHERE cycle_id = %s AND step = %s AND {_DECIDED} = %s"
_ALERTS = f"""
    SELECT {_PAIR}, raised_at AS at, source, step, {_DECIDED} AS decided
    FROM sagdb.alert a WHERE cycle_id = %s AND step > %s ORDER BY step LIMIT %s"""
_AUDITS = f"""
    SELECT {_PAIR}, %(closed_at)s AS at FROM sagdb.draw d JOIN sagdb.alert a USING (ticket)
    WHERE d.cycle_id = %(cycle_id)s AND drawn ORDER BY step"""
_HASH = "hashtextextended(concat(ticket, verdict, extract(epoch FROM logged_at)), verdict_id)"
_MONTHS = f"""
    SELECT to_char(logged_at AT TIME ZONE 'UTC', 'YYYY-MM') AS month, sum({_HASH}) AS total,
           min(logged_at) AS first, max(logged_at) AS last
    FROM sagdb.verdict GROUP BY 1 ORDER BY 1"""
_VERDICTS = f"""
    SELECT {_PAIR}, verdict_id, verdict, logged_at AS at, {_HASH} AS hash
    FROM sagdb.verdict v, LATERAL (
        SELECT cycle_id, actor, subject, type, rules FROM sagdb.alert WHERE ticket = v.ticket
        UNION ALL SELECT cycle_id, actor, subject, 'opened', rules FROM sagdb.opened_case WHERE ticket = v.ticket) a
    WHERE logged_at BETWEEN %(first)s AND %(last)s ORDER BY verdict_id"""
_RETRACTIONS = """
    SELECT import_id, r.logged_at AS at, accesses, tickets::text[],
           hashtextextended(extract(epoch FROM r.logged_at)::text, import_id) AS hash
    FROM sagdb.retraction r JOIN sagdb.import USING (import_id) ORDER BY r.logged_at, import_id"""
_RETRACTED = f"SELECT {_PAIR} FROM sagdb.alert a WHERE ticket = ANY (%(tickets)s::uuid[]) ORDER BY a.cycle_id, step"


def _check(conn: Connection, state: State) -> None:
    if (identity := value(conn, _DATABASE)) is None:
        settings.load(conn)
    if state.database not in ("", digest(identity)):
        raise SagdbError(f"the state file belongs to another database; check --dsn, {START_AGAIN}")
    state.database = digest(identity)
    if state.seal != value(conn, "SELECT seal FROM sagdb.seal WHERE cycle_id = %s", [state.sealed]):
        raise SagdbError(
            f"the state file has a seal of cycle {state.sealed} that the database lacks, as after the restore of an "
            f"older backup; {START_AGAIN}"
        )


def _alerts(conn: Connection, state: State, cycle: Row) -> Iterator[list[Row]]:
    """A cycle's steps commit in order, because each batch holds the lock on its budget."""
    cycle_id, step = cycle["cycle_id"], -1
    # The last alert is missing if an older backup was restored. Its steps are then used again.
    if (last := state.alerts.get(str(cycle_id))) and value(conn, _LAST_ALERT, [cycle_id, *last]):
        step = last[0]
    while found := rows(conn, _ALERTS, [cycle_id, step, _PAGE]):
        step = found[-1]["step"]
        state.alerts[str(cycle_id)] = (step, found[-1]["decided"])
        yield [ocsf.alert(each) for each in found]


def _cycles(conn: Connection, state: State) -> Iterator[list[Row]]:
    # Seals are read before alerts, so a cycle that shows as sealed can get no further alert.
    for cycle in rows(conn, _CYCLES, [state.sealed]):
        if cycle["step"]:
            yield from _alerts(conn, state, cycle)
        if cycle["seal"]:
            audits = rows(conn, _AUDITS, cycle)
            state.sealed, state.seal = cycle["cycle_id"], cycle["seal"]
            state.alerts.pop(str(state.sealed), None)
            yield [*map(ocsf.audit, audits), ocsf.seal(cycle)]


def _verdicts(conn: Connection, state: State) -> Iterator[list[Row]]:
    """Verdicts commit in any order, so no id or time marks how far they are written. A sum of hashes does.

    What was written of a month is some recent verdicts, and a first run of the others. If no run gives the sum, all
    those others are written again. That takes a prune, a restore, or a commit that all the recent verdicts overtook.
    """
    months = rows(conn, _MONTHS)
    state.months = {month["month"]: state.months.get(month["month"], 0) for month in months}
    for month in months:
        if (written := state.months[month["month"]]) == month["total"]:
            continue
        found, recent = rows(conn, _VERDICTS, month), set(state.recent)
        others = [each for each in found if each["hash"] not in recent]
        of_recent = sum(each["hash"] for each in found if each["hash"] in recent)
        sums = list(accumulate((each["hash"] for each in others), initial=of_recent))
        fresh = others[sums.index(written) :] if written in sums else others
        state.months[month["month"]] = sums[-1]
        state.recent = (state.recent + [each["hash"] for each in fresh])[-_RECENT:]
        yield [ocsf.verdict(each) for each in fresh]


def _retractions(conn: Connection, state: State) -> Iterator[list[Row]]:
    for each in rows(conn, _RETRACTIONS):
        if each["hash"] not in state.retractions:
            state.retractions.append(each["hash"])
            alerts = rows(conn, _RETRACTED, each)
            yield [ocsf.retraction(each), *(ocsf.retracted_alert(alert | each) for alert in alerts)]


def _present_faults(conn: Connection) -> list[Row]:
    """Their words hold no count or age, so that a fault stays the same while it lasts."""
    health, config = queue.health(conn), settings.load(conn)
    silences = arrivals.silences(arrivals.ways_in(conn, config), arrivals.missing_days(conn, config))
    slow_queue, slow_screening = ((health[age] or 0) > queue.SLOW_QUEUE_SECONDS for age in ("queue_age", "backlog_age"))
    troubles = [
        (not health["workers"], "worker", "warn", "no worker is running"),
        (slow_queue, "worker", "fail", "alerts wait too long to be decided"),
        (health["set_aside"], "worker", "fail", "some alerts could not be decided"),
        (slow_screening, "screening", "fail", "accesses wait too long to be screened"),
        (health["unscreened"] > health["backlog"], "screening", "warn", "some accesses could not be screened"),
        (health["mail_failed"], "mail", "warn", "mail has failed in the last 7 days"),
        ((health["mail_age"] or 0) > _SLOW_MAIL_SECONDS, "mail", "warn", "mail has waited for over an hour"),
        (cycles.is_close_overdue(conn), "upkeep", "warn", "cycles have ended and are not closed"),
        *((True, "arrivals", silence.status, silence.detail) for silence in silences),
        *((True, "rules", "fail", f"{rule} raises errors") for rule in health["failing_rules"]),
    ]
    return rows(conn, "SELECT DISTINCT area, status, detail FROM sagdb.faults ORDER BY 1, 2, 3") + [
        {"area": area, "status": status, "detail": detail} for holds, area, status, detail in troubles if holds
    ]


def _faults(conn: Connection, state: State) -> Iterator[list[Row]]:
    known = {(fault["area"], fault["status"], fault["detail"]): fault for fault in state.faults}
    present = [
        known.get(tuple(fault.values())) or fault | {"uid": digest([state.database, state.fault_changes, fault])}
        for fault in _present_faults(conn)
    ]
    now = value(conn, "SELECT sagdb.transaction_time()")
    events = [ocsf.fault(fault, now, gone=True) for fault in state.faults if fault not in present]
    events += [ocsf.fault(fault, now, gone=False) for fault in present if fault not in state.faults]
    if events:
        state.faults, state.fault_changes = present, state.fault_changes + 1
        yield events


def batches(conn: Connection, state: State) -> Iterator[list[Row]]:
    """New events, by the page of alerts, cycle of audits or month of verdicts. `state` covers each as it comes."""
    _check(conn, state)
    for source in (_cycles, _verdicts, _retractions, _faults):
        yield from source(conn, state)
