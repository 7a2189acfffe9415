"""Commands on cycles: `status`, `close-cycle` and `verify`."""

from datetime import datetime

import click

from sagdb.commands.options import (
    CYCLE_ID,
    database,
    days,
    dsn_option,
    format_option,
    from_option,
    local_database,
    to_option,
)
from sagdb.commands.output import emit, note, pairs, paragraphs, print_rows, shown, table


@click.command()
@dsn_option
@format_option()
def status(dsn: str | None, form: str) -> None:
    """Show the running cycle and the worker's health."""
    from sagdb import words
    from sagdb.reporting import status as reading

    with local_database(dsn) as conn:
        state = reading.status(conn)
    if form != "table":
        print_rows([state], form)
        return
    age = "" if state["queue_age"] is None else f", the oldest for {state['queue_age']:.1f} s"
    summary = {
        "Cycle": f"{state['cycle_id']}, from {shown(state['starts_at'])} to {shown(state['ends_at'])}",
        "Budget": f"{state['remaining']:.2f} left of {state['budget']:g}, {state['reserve']:.0%} in reserve",
        "Policy": state["policy"],
        "Alerts": "{alerts} ({warnings} warned, {quits} quit, {timeouts} timed out)".format(**state),
        "Workers": state["workers"],
        "Queued": f"{state['queued']}{age}",
        "Unscreened": f"{state['unscreened']}"
        + (f" ({state['backlog']} wait for the worker)" if state["backlog"] else ""),
        "Open audits": state["open_audits"],
        "Mail": "{mail_waiting} waiting, {mail_failed} failed in the last 7 days".format(**state),
        "Commitment": state["commitment"],
    }
    types = [t | {"estimated": words.quit_estimate(t)} for t in state["types"]]
    emit(pairs(summary) + "\n" + table(types, ("type", "alerts", "warnings", "quits", "quit_probability", "estimated")))
    if concerns := reading.concerns(state):
        emit("\n" + paragraphs(concerns))


@click.command("close-cycle")
@dsn_option
@click.option("--now", is_flag=True, help="End the running cycle too. The next starts at once, with a full budget.")
@click.option("--cycle", "cycle_id", type=CYCLE_ID, metavar="ID", help="Print this cycle's set, closing it if due.")
@format_option()
def close_cycle(dsn: str | None, now: bool, cycle_id: int | None, form: str) -> None:
    """Close the cycles that have ended, and print the audit set.

    Each cycle's seal goes to standard error. Keep it outside the database, for `sagdb verify --seal`.
    """
    from sagdb.db import cycles
    from sagdb.leads.queries import keep_all
    from sagdb.mail.digest import write_digests
    from sagdb.sealing.closing import close_cycles

    with local_database(dsn, writes=True) as conn:
        closed = close_cycles(conn, now=now, cycle_id=cycle_id)
        audits = cycles.audits(conn, closed if cycle_id is None else [cycle_id])
        print_rows(audits, form, cycles.AUDIT_COLUMNS)
        for cycle in cycles.cycle_rows(conn, closed):
            note(f"Cycle {cycle['cycle_id']} is closed (alerts: {cycle['alerts']}). Seal: {cycle['seal']}")
        write_digests(conn, closed)
        # For a site that runs no worker.
        keep_all(conn)
    if not closed:
        note("No cycle has ended yet. Add --now to end the running one.")


@click.command()
@dsn_option
@click.option("--cycle", "cycle_id", type=CYCLE_ID, metavar="ID", help="Only this cycle.")
@from_option
@to_option
@click.option(
    "--seal", "kept", multiple=True, metavar="HASH", help="A seal kept elsewhere, which must be in the chain."
)
@format_option()
def verify(
    dsn: str | None,
    cycle_id: int | None,
    kept: tuple[str, ...],
    form: str,
    first: datetime | None = None,
    last: datetime | None = None,
) -> None:
    """Check the seals, and replay every draw and charge.

    It exits 1, and names what differs, if evidence was altered, added or removed.
    """
    from tqdm import tqdm

    from sagdb.sealing.verifying import NOT_COVERED
    from sagdb.sealing.verifying import verify as check

    if cycle_id and (first or last):
        raise click.UsageError("--cycle goes with neither --from nor --to.")
    since, until = days(first, last)
    with database(dsn, writes=False) as conn, tqdm(desc="Verifying", unit=" cycles", leave=False, disable=None) as bar:
        results = check(conn, cycle_id, kept, bar.update, first=since, last=until, begin=bar.reset)
    rows = []
    for result in results:
        line = {"cycle_id": result.cycle_id, "seal": result.seal}
        rows += [line | {"status": "FAILED", "detail": problem} for problem in result.problems] or [
            line | {"status": "ok", "detail": result.caveat}
        ]
    if form == "table":
        rows = [row | {"detail": row["detail"] or f"seal {row['seal']}"} for row in rows]
    print_rows(rows, form, ("cycle_id", "status", "detail") + (() if form == "table" else ("seal",)))
    if cycle_id or first or last:
        note(NOT_COVERED)
    if failures := sum(len(result.problems) for result in results):
        raise click.ClickException(f"the evidence does not verify; differences found: {failures}")
    note(f"Sealed cycles verified: {sum(result.seal is not None for result in results)}.")
