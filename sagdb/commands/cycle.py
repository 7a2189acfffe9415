"""Commands on cycles: `status`, `close-cycle` and `verify`."""

import re
from datetime import datetime
from pathlib import Path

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
    from sagdb.installation.arrivals import last_access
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
        "Ways in": "; ".join(map(last_access, state["ways_in"])) or "no access has arrived yet",
        "Workers": state["workers"],
        "Queued": f"{state['queued']}{age}",
        "Unscreened": f"{state['unscreened']}"
        + (f" ({state['backlog']} wait for the worker)" if state["backlog"] else ""),
        "Open audits": state["open_audits"],
        "Leads": f"{state['waiting_leads']} waiting" + words.of_cycles(state["lead_cycles"]),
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
        cycles.unpruned(conn, [cycle_id] if cycle_id else [])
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
@click.option(
    "--since", "after", metavar="SEAL", help="Only the cycles after this kept seal, which must be in the chain."
)
@click.option(
    "--keep",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    help="If all is well, add the newest seal to this file as its last line.",
)
@click.option(
    "--jobs",
    type=click.IntRange(min=1),
    default=1,
    metavar="N",
    help="Verify N cycles side by side, each on a connection of its own.",
)
@format_option()
def verify(
    dsn: str | None,
    cycle_id: int | None,
    kept: tuple[str, ...],
    form: str,
    first: datetime | None = None,
    last: datetime | None = None,
    after: str | None = None,
    keep: Path | None = None,
    jobs: int = 1,
) -> None:
    """Check the seals, and replay every draw and charge.

    It exits 1, and names what differs, if evidence was altered, added or removed.
    """
    from tqdm import tqdm

    from sagdb.sealing.verifying import NOT_COVERED
    from sagdb.sealing.verifying import verify as check

    if cycle_id and (first or last):
        raise click.UsageError("--cycle goes with neither --from nor --to.")
    if (cycle_id or first or last) and (after is not None or keep):
        raise click.UsageError("--since and --keep go with none of --cycle, --from and --to.")
    if after is not None and not re.fullmatch(r"[0-9a-fA-F]{64}", after.strip()):
        raise click.UsageError("--since takes a whole seal, of 64 hexadecimal digits.")
    since, until = days(first, last)
    with database(dsn, writes=False) as conn, tqdm(desc="Verifying", unit=" cycles", leave=False, disable=None) as bar:
        results = check(
            conn, cycle_id, kept, bar.update, first=since, last=until, begin=bar.reset, since=after, jobs=jobs
        )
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
    elif after:
        note(
            "This verification is partial. It does not cover the evidence of the given seal's cycle or of any before "
            "it, nor rows that belong to no cycle. Run a full one now and then."
        )
    if failures := sum(len(result.problems) for result in results):
        raise click.ClickException(f"the evidence does not verify; differences found: {failures}")
    sealed = [result.seal for result in results if result.seal]
    note(f"Sealed cycles verified: {len(sealed)}.")
    if newest := sealed[-1] if sealed else after and after.strip().lower():
        if after:
            note(f"Newest seal: {newest}")
        if keep:
            _keep(keep, newest)


def _keep(path: Path, seal: str) -> None:
    """It only appends, so that no earlier seal is lost."""
    with path.open("a+b") as file:
        file.seek(0)
        before = file.read()
        if before.split()[-1:] != [seal.encode()]:
            file.write(b"\n" * (before[-1:] not in b"\n") + f"{seal}\n".encode())
