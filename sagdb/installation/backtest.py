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
    WITH sagdb_past AS MATERIALIZED (
        SELECT ticket, actor, subject, verdict, starts_at, coalesce(closed_at, ends_at) AS ends_at, raised_at FROM (
            SELECT a.*, v.verdict,
                   row_number() OVER (PARTITION BY v.verdict IS NOT DISTINCT FROM 'violation'
                                      ORDER BY raised_at DESC) AS place
            FROM sagdb.alert a LEFT JOIN (SELECT DISTINCT ON (ticket) ticket, verdict FROM sagdb.verdict
                                          ORDER BY ticket, verdict_id DESC) v USING (ticket)
            WHERE {which} AND ticket NOT IN (SELECT unnest(tickets) FROM sagdb.retraction)) judged
        JOIN sagdb.cycle USING (cycle_id) WHERE place <= {most}
    ), sagdb_replayed AS MATERIALIZED (
        SELECT p.ticket, a.* FROM sagdb_past p CROSS JOIN unnest(sagdb.with_merged(ARRAY[p.subject])) same (key)
        JOIN sagdb.access a ON a.actor = p.actor COLLATE "default" AND a.subject = same.key COLLATE "default"
                           AND a.logged_at BETWEEN least(p.starts_at, p.raised_at) AND greatest(p.ends_at, p.raised_at)
        WHERE a.import_id IS NULL AND a.logged_at >= (SELECT min(least(starts_at, raised_at)) FROM sagdb_past)
    ), sagdb_seen AS (SELECT * FROM sagdb_replayed WHERE source <> 'watch' OR origin <> ALL ({unwatched}::text[]))
    SELECT ticket::text, verdict, ticket IN (SELECT ticket FROM sagdb_replayed) AS logged,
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
        before = "SELECT ticket FROM sagdb_past"
    dropped = {find_oid(conn, watch.table) for watch in old.watches} - {w.table.oid for w in description.watches}
    query = _REPLAY.format(
        which="true" if in_full else "v.verdict = 'violation'",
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
    if not value(conn, f"SELECT true FROM {'sagdb.alert' if in_full else 'sagdb.violations'} LIMIT 1"):
        return Evidence(remarks=["backtest: there are no past alerts to try this file on"])
    mend = "read those cases with `sagdb review TICKET` before you keep this change"
    try:
        past = _replay(conn, description, old, in_full)
    except Unchecked as why:
        detail = f"this file was not tried on past violations, as {why}"
        return Evidence(cautions=[Caution("rules", detail, "try their pairs with `sagdb explain`")])
    violations = [alert for alert in past if alert["verdict"] == "violation"]
    missed = [alert["ticket"] for alert in violations if alert["before"] and alert["logged"] and not alert["after"]]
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
