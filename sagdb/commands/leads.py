"""`sagdb leads`."""

import click

from sagdb.commands.options import CYCLE_ID, dsn_option, format_option, local_database
from sagdb.commands.output import emit, note, print_rows, shown, table

_SHOWN = ("lead", "kind", "score", "actor", "subject", "case_actor", "case_subject")


@click.command()
@dsn_option
@click.option("--cycle", "cycle_id", type=CYCLE_ID, metavar="ID", help="Default: the latest that has ended.")
@click.option("--all", "everything", is_flag=True, help="Also list the leads that were dismissed.")
@click.option("--dismiss", "name", metavar="LEAD", help="Put this lead aside. It takes a --reason.")
@click.option("--reason", metavar="TEXT", help="Why the lead needs no case.")
@format_option()
def leads(
    dsn: str | None,
    cycle_id: int | None,
    form: str,
    everything: bool = False,
    name: str | None = None,
    reason: str | None = None,
) -> None:
    """Show unusual volumes, hours and crowds of readers.

    The strongest lead comes first. A lead is a reason to look: it is no alert, and changes no promise.
    """
    from sagdb.leads import COLUMNS, find_leads
    from sagdb.leads.handling import dismiss
    from sagdb.leads.keeping import cycle_of, other_cycles

    if (name is None) != (reason is None):
        raise click.UsageError("--dismiss and --reason go together.")
    with local_database(dsn, writes=name is not None) as conn:
        found = find_leads(conn, cycle_id or (cycle_of(conn, name) if name else None))
        cycle, every = found.cycle, found.leads + found.dismissed
        if name is not None and reason is not None:
            note(f"Dismissed: {dismiss(conn, cycle['cycle_id'], every, name, reason)['sentence']}")
            return
        others = other_cycles(conn, cycle["cycle_id"])
    listed = every if everything else found.leads
    if form != "table":
        print_rows(listed, form, COLUMNS)
    elif listed:
        filled = [each for each in ("ticket", "verdict", "dismissed_for") if any(lead[each] for lead in listed)]
        emit(table(listed, (*_SHOWN, *filled, "sentence"), 1))
    heading = f"Cycle {cycle['cycle_id']}, {shown(cycle['starts_at'])} to {shown(cycle['ends_at'])}"
    if found.leads:
        note(f"{heading}. `sagdb open-case CASE_ACTOR CASE_SUBJECT --reason TEXT` follows a lead up.")
    elif found.dismissed:
        note(f"{heading}: every lead was dismissed.")
    else:
        note(f"{heading}: " + (f"no lead by {', '.join(found.judged)}." if found.judged else "nothing was judged."))
    if found.dismissed and not everything:
        note(f"Dismissed leads, which --all lists: {len(found.dismissed)}.")
    if others:
        note(f"Leads also wait in other cycles, which --cycle shows: {', '.join(map(str, others))}.")
    for text in found.notes:
        note(text)
