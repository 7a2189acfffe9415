"""The invented privacy office's work so far. Unlike a real one, it knows who snooped."""

import random
from collections.abc import Container
from uuid import UUID

from sagdb.cases import cases, casework
from sagdb.db.connection import Connection
from sagdb.demo.plots import Plots
from sagdb.mail.sending import token_hash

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
_REPLY = "My colleague was admitted to our ward that day, and I was asked to check the medication."
_NOTE = "Rang the patient, who gave the date of the appointment. No order or roster ties the user to this chart."
_QUESTION = "Did this user have any part in this patient's care in the last two weeks?"
MANAGERS_ANSWER = "None that I can find. The patient was never on our ward, and I asked nobody to cover."


def judge(conn: Connection, cycle_id: int, snoopers: Container[tuple[str, str]], chance: random.Random) -> None:
    """Give each of a cycle's audits a verdict."""
    for audit in cases.audits(conn, cycle_id=cycle_id):
        verdict, note = _SNOOPED if (audit["actor"], audit["subject"]) in snoopers else chance.choice(_HONEST)
        cases.record_verdict(conn, str(audit["ticket"]), verdict, note, chance.choice(_OFFICERS))


def take_complaint(conn: Connection, plots: Plots) -> None:
    """Open the case, take it, add a note, and ask the manager."""
    ticket = str(cases.open_case(conn, str(plots.former_partner.key), str(plots.complainant.key), _COMPLAINT)["ticket"])
    casework.add_entry(conn, ticket, "assigned", casework.officer(conn))
    casework.add_entry(conn, ticket, "note", text=_NOTE)
    casework.ask(conn, ticket, "manager", _QUESTION)


def find_violation(conn: Connection, actor: str, subject: str) -> None:
    """Judge a snooper whom the draw missed, and do the first follow-up step."""
    ticket = str(cases.open_case(conn, actor, subject, "A colleague overheard talk of this chart.")["ticket"])
    casework.add_entry(conn, ticket, "assigned", casework.officer(conn))
    cases.record_verdict(conn, ticket, *_SNOOPED, _OFFICERS[1])
    casework.add_entry(conn, ticket, "done", "assess_risk", "The chart was read and talked of, so the risk is not low.")


def reply(conn: Connection, link: str, text: str = _REPLY) -> None:
    """Answer a notice or a question, as the reply page does."""
    conn.execute("SELECT sagdb.send_reply(%s, %s)", [token_hash(link.rpartition("/")[2]), text])


def check_reply(conn: Connection, actor: int, subject: int) -> UUID:
    """Open a case on a pair whose notice was answered, and judge it. The draw could not be counted on to pick it."""
    ticket: UUID = cases.open_case(conn, str(actor), str(subject), "To check the reply to a notice.")["ticket"]
    cases.record_verdict(conn, str(ticket), "appropriate", "The ward's roster bears the reply out.", _OFFICERS[0])
    return ticket
