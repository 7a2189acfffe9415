"""The accesses to a record as its patient may be owed them, with nothing about the staff."""

from datetime import date
from typing import NamedTuple

from sagdb.db.connection import Connection, Row
from sagdb.reporting import queries

PATIENT_COLUMNS = ("at", "action")


class PatientList(NamedTuple):
    title: str
    accesses: list[Row]
    """`at` is only the day, since the hour would tell who was on shift."""
    limits: list[str]
    """What the list leaves out."""


def patient_list(conn: Connection, key: str, first: date | None = None, last: date | None = None) -> PatientList:
    found = queries.person_accesses(conn, "subject", key, first, last)
    limits = [
        "This lists the logged accesses in which the record was opened, and not attempts that showed nothing. "
        "An access that was never logged cannot be listed."
    ]
    if pruned := queries.pruned_months(conn):
        limits.append(f"Accesses from these months were pruned, and cannot be listed: {', '.join(pruned)}.")
    return PatientList(
        f"Accesses to the record of {key}" + (f" from {first}" if first else "") + (f" up to {last}" if last else ""),
        [{"at": each["at"].date(), "action": each["action"]} for each in found if each["outcome"] == "allow"],
        limits,
    )
