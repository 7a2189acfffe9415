"""`sagdb leads`."""

import click

from sagdb.commands.options import CYCLE_ID, dsn_option, format_option, local_database
from sagdb.commands.output import emit, note, print_rows, shown, table


@click.command()
@dsn_option
@click.option("--cycle", "cycle_id", type=CYCLE_ID, metavar="ID", help="Default: the latest that has ended.")
@format_option()
def leads(dsn: str | None, cycle_id: int | None, form: str) -> None:
    """Show unusual volumes, hours and crowds of readers.

    The strongest lead comes first. A lead is a reason to look: it is no alert, and nothing is stored.
    """
    from sagdb.leads import COLUMNS, find_leads

    with local_database(dsn) as conn:
        found = find_leads(conn, cycle_id)
    if form != "table":
        print_rows(found.leads, form, COLUMNS)
    elif found.leads:
        emit(table(found.leads, ("kind", "score", "actor", "subject", "case_actor", "case_subject", "sentence"), 1))
    cycle = found.cycle
    heading = f"Cycle {cycle['cycle_id']}, {shown(cycle['starts_at'])} to {shown(cycle['ends_at'])}"
    if found.leads:
        note(f"{heading}. `sagdb open-case CASE_ACTOR CASE_SUBJECT --reason TEXT` follows a lead up.")
    else:
        note(f"{heading}: " + (f"no lead by {', '.join(found.judged)}." if found.judged else "nothing was judged."))
    for text in found.notes:
        note(text)
