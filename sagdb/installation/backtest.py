"""Trying a changed configuration on past alerts: the violations that it would miss, and the alerts that it saves."""

from collections import Counter
from dataclasses import replace

from sagdb.compiler import rules
from sagdb.compiler.host import find_oid, literal
from sagdb.compiler.rules import STORED_ACCESSES, Screen
from sagdb.config import Config
from sagdb.db.connection import Connection, Row, value
from sagdb.errors import ConfigError
from sagdb.installation.cautions import Caution
from sagdb.installation.description import Description
from sagdb.installation.evidence import Evidence
from sagdb.installation.sampling import Sampler, Unchecked

# The latest violations that are tried, and as many other alerts.
_MOST = 5000

_REPLAY = """
    WITH sagdb_opened AS MATERIALIZED (
        SELECT ticket, v.actor, sagdb.with_merged(ARRAY[v.subject COLLATE "default"]) AS subjects, logged_at, judged_at
        FROM sagdb.violations v JOIN sagdb.opened_case USING (ticket)
    ), sagdb_parts AS MATERIALIZED (
        -- An alert that was not itself judged a violation is part of any opened case that found one on its pair.
        SELECT DISTINCT ON (a.ticket) a.ticket, o.ticket AS part_of, a.cycle_id
        FROM sagdb_opened o, unnest(o.subjects) same (key), LATERAL (
            SELECT * FROM sagdb.alert WHERE actor = o.actor AND subject = same.key COLLATE "C" OFFSET 0) a
        WHERE a.raised_at <= o.judged_at AND a.ticket NOT IN (SELECT ticket FROM sagdb.violations)
        ORDER BY a.ticket, o.judged_at
    ), sagdb_past AS MATERIALIZED (
        SELECT * FROM (
            SELECT *, row_number() OVER (PARTITION BY verdict IS NOT DISTINCT FROM 'violation'
                                         ORDER BY raised_at DESC) AS place
            FROM (SELECT ticket, actor, subject, verdict, starts_at, coalesce(closed_at, ends_at) AS ends_at, raised_at,
                         NULL AS alerts
                  FROM sagdb.alert JOIN sagdb.cycle USING (cycle_id) LEFT JOIN sagdb.latest_verdict USING (ticket)
                  WHERE ({in_full} OR verdict = 'violation') AND ticket NOT IN (SELECT ticket FROM sagdb_parts)
                    AND ticket NOT IN (SELECT unnest(tickets) FROM sagdb.retraction)
                  UNION ALL
                  SELECT o.ticket, o.actor, o.subjects[1] COLLATE "C", 'violation',
                         least(o.logged_at - interval '90 days', a.starts_at), o.judged_at, o.logged_at, a.tickets
                  FROM sagdb_opened o LEFT JOIN (
                      SELECT part_of, min(starts_at) AS starts_at,
                             string_agg(ticket::text, ', ' ORDER BY cycle_id, ticket) AS tickets
                      FROM sagdb_parts JOIN sagdb.cycle USING (cycle_id) GROUP BY part_of) a ON part_of = o.ticket
            ) judged) numbered
        WHERE place <= {most}
    ), sagdb_replayed AS MATERIALIZED (
        SELECT p.ticket, a.* FROM sagdb_past p CROSS JOIN unnest(sagdb.with_merged(ARRAY[p.subject])) same (key)
        JOIN sagdb.access a ON a.actor = p.actor COLLATE "default" AND a.subject = same.key COLLATE "default"
                           AND a.logged_at BETWEEN least(p.starts_at, p.raised_at) AND greatest(p.ends_at, p.raised_at)
        WHERE a.import_id IS NULL AND a.logged_at >= (SELECT min(least(starts_at, raised_at)) FROM sagdb_past)
    ), sagdb_seen AS (SELECT * FROM sagdb_replayed WHERE source <> 'watch' OR origin <> ALL ({unwatched}::text[]))
    SELECT ticket::text, verdict, alerts, ticket IN (SELECT ticket FROM sagdb_replayed) AS logged,
           ticket IN ({before}) AS before, ticket IN ({after}) AS after
    FROM sagdb_past ORDER BY raised_at, ticket"""


def _alerting(screen: Screen, accesses: str) -> str:
    """A query for the tickets that alert. They travel in place of `logged_at`, which screening only passes on."""
    flagged = screen.render("flagged", replace(STORED_ACCESSES, origin=accesses, logged_at="ticket"))
    return f"SELECT _logged_at FROM ({flagged}) flagged WHERE problem IS NULL"


def _replay(conn: Connection, description: Description, old: Config, in_full: bool) -> list[Row]:
    try:
        with conn.transaction(force_rollback=True):
            before = _alerting(rules.bind_checked(conn, old), "sagdb_replayed")
    except ConfigError:
        # The old file no longer fits the tables, so only the record says that these alerted.
        before = (
            "SELECT ticket FROM sagdb_past WHERE alerts IS NOT NULL OR ticket NOT IN (SELECT ticket FROM sagdb_opened)"
        )
    dropped = {find_oid(conn, watch.table) for watch in old.watches} - {w.table.oid for w in description.watches}
    query = _REPLAY.format(
        in_full=in_full,
        most=_MOST,
        unwatched=literal([value(conn, "SELECT sagdb.label(%s::oid)", [oid]) for oid in dropped if oid]),
        before=before,
        after=_alerting(description.screen, "sagdb_seen"),
    )
    return Sampler(conn, 60 if in_full else 10).rows(query)


def backtest(conn: Connection, description: Description, old: Config | None, *, in_full: bool = False) -> Evidence:
    """Nothing, unless what decides on an alert has changed. Without `in_full` it tries the violations alone."""
    shown, new = Evidence(), description.screen.config
    deciding = ("actors", "subjects", "rules", "exemptions", "watch")
    if old is None or all(old.document.get(key) == new.document.get(key) for key in deciding):
        return shown
    query = "SELECT EXISTS (TABLE sagdb.violations) OR %s AND EXISTS (TABLE sagdb.alert)"
    if not value(conn, query, [in_full]):
        return Evidence(remarks=["backtest: there are no past alerts to try this file on"])
    mend = "read those cases with `sagdb review TICKET` before you keep this change"
    try:
        past = _replay(conn, description, old, in_full)
    except Unchecked as why:
        detail = f"this file was not tried on past violations, as {why}"
        return Evidence(cautions=[Caution("rules", detail, "try their pairs with `sagdb explain`")])
    violations = [alert for alert in past if alert["verdict"] == "violation"]
    missed = [
        alert["ticket"] + (f" (an opened case, on the pair of {alert['alerts']})" if alert["alerts"] else "")
        for alert in violations
        if alert["before"] and alert["logged"] and not alert["after"]
    ]
    saved = Counter(alert["verdict"] for alert in past if alert["before"] and alert["logged"] and not alert["after"])
    innocent = saved.total() - saved["violation"]
    shown.remarks.append(
        f"backtest: this file would miss {len(missed)} of {len(violations)} past violations, and save {innocent} of "
        f"{len(past) - len(violations)} other alerts, {saved['appropriate']} of them judged appropriate "
        f"(the latest {_MOST:,} of each at most, on today's rows)"
    )
    shown.remarks += [f"  the violation {ticket} would no longer have alerted" for ticket in missed]
    for alert in violations:
        if not alert["logged"]:
            shown.remarks.append(f"  the violation {alert['ticket']} was not tried: its cycle's log lacks the access")
        elif not (alert["before"] or alert["after"]):
            shown.remarks.append(f"  the violation {alert['ticket']} alerts under neither file, on today's rows")
    if untried := sum(not alert["logged"] for alert in past if alert["verdict"] != "violation"):
        shown.remarks.append(f"  {untried} other alerts were not tried: their cycles' log lacks the accesses")
    if any(watch not in old.watches for watch in new.watches):
        shown.remarks.append("  it replays the log, so a watch's new keys or `where` are not tried")
    if missed:
        shown.cautions.append(
            Caution("rules", f"past violations would no longer have alerted: {', '.join(missed)}", mend)
        )
    return shown
