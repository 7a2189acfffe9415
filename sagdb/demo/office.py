"""The invented privacy office's work so far. Unlike a real one, it knows who snooped."""

import random
from collections.abc import Container

from sagdb.cases import cases
from sagdb.db.connection import Connection
from sagdb.demo.plots import Plots

_OFFICERS = ("Noor Ashgrove", "Tom Elderfield")
_HONEST = (
    ("appropriate", "On the ward's roster for that shift."),
    ("appropriate", "The attending physician confirmed the request."),
    ("appropriate", "An order in the chart matches the time."),
    ("appropriate", "The patient had an appointment with this team."),
    ("appropriate", "The supervisor confirmed the cover."),
    ("inconclusive", "The user does not recall it, and the roster is incomplete."),
)
_SNOOPED = ("violation", "No part in the patient's care. Admitted to looking when asked.")
_COMPLAINT = "The patient complains that a former partner who works here knew of a private appointment."


def judge(conn: Connection, cycle_id: int, snoopers: Container[tuple[str, str]], chance: random.Random) -> None:
    """Give each of a cycle's audits a verdict."""
    for audit in cases.audits(conn, cycle_id=cycle_id):
        verdict, note = _SNOOPED if (audit["actor"], audit["subject"]) in snoopers else chance.choice(_HONEST)
        cases.record_verdict(conn, audit["ticket"], verdict, note, chance.choice(_OFFICERS))


def take_complaint(conn: Connection, plots: Plots) -> None:
    cases.open_case(conn, str(plots.former_partner.key), str(plots.complainant.key), _COMPLAINT)
