"""`sagdb import --list` and `--retract`."""

from sagdb.commands.options import local_database
from sagdb.commands.output import note, print_rows


def manage(dsn: str | None, import_id: int | None, reason: str, form: str) -> None:
    """Retract an import, or without one list them all."""
    from sagdb.importing import retractions

    with local_database(dsn, writes=import_id is not None) as conn:
        if import_id is None:
            print_rows(found := retractions.imports(conn), form, retractions.COLUMNS)
            if not found:
                note("Nothing has been imported.")
            return
        result, later = retractions.retract(conn, import_id, reason), retractions.overlapping(conn, import_id)
    print_rows([result], form)
    note("Its rows have left the forecast and the reports, and the corrected file can be imported.")
    if result["alerts_marked"]:
        note("The alerts that were decided already stand, and can be audited. Their cases say that it was retracted.")
    if later:
        names = ", ".join(map(str, later))
        note(f"Later imports ({names}) may have left out rows that this one held. Import their files again.")
