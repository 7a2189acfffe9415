"""Sharing the work on a case: taking it, notes, and questions."""

from sagdb import words
from sagdb.cases import case_file, cases
from sagdb.config.mail import address
from sagdb.db import settings
from sagdb.db.connection import Connection, column, rows, value
from sagdb.errors import SagdbError


class NotAsked(SagdbError):
    """A question has nowhere to go."""


def add_entry(conn: Connection, ticket: str, kind: str, name: object = None, text: str | None = None) -> None:
    """sql/23_casework.sql lists the kinds."""
    conn.execute("SELECT sagdb.add_entry(%s, %s, %s, %s)", [ticket, kind, name and str(name), text])


def officer(conn: Connection) -> str:
    return str(value(conn, "SELECT sagdb.officer()"))


def officers(conn: Connection) -> list[str]:
    """The auditors who can log in, less superusers other than this one."""
    query = """SELECT rolname::text FROM pg_roles WHERE rolname = sagdb.officer() OR rolcanlogin AND NOT rolsuper
               AND rolname::text COLLATE "default" IN (TABLE sagdb.case_owner) ORDER BY 1"""
    return column(conn, query)


def take_next(conn: Connection, after: str = "", **chosen: str | int | None) -> str | None:
    """Assign the next case to this role, and return its ticket. Two officers who call it at once get different ones."""
    with conn.transaction():
        cases.lock(conn, "the next case")
        while found := cases.next_case(conn, after, **chosen):
            cases.lock(conn, ticket := str(found["ticket"]))
            # Someone may have assigned or judged it by hand meanwhile.
            query = """SELECT o.name AS owner FROM sagdb.waiting_case LEFT JOIN sagdb.case_owner o ON o.name = owner
                       WHERE ticket = %s"""
            now = rows(conn, query, [ticket])
            if now and now[0]["owner"] == found["owner"]:
                if found["owner"] is None:
                    add_entry(conn, ticket, "assigned", officer(conn))
                return ticket
    return None


def passed_over(conn: Connection, **chosen: str | int | None) -> str:
    """Why `take_next` found nothing, if cases are open all the same."""
    waiting, me = cases.audits(conn, **chosen), officer(conn)  # type: ignore[arg-type]
    others = sum(case["owner"] not in (None, me) for case in waiting)
    awaited = sum(case["reply"] == "awaited" and case["owner"] in (None, me) for case in waiting)
    counts = {"with a colleague": others, "awaiting a reply": awaited}
    said = ", ".join(f"{count} {why}" for why, count in counts.items() if count)
    return f" Cases still open: {len(waiting)}{f' ({said})' if said else ''}." if waiting else ""


def ask(conn: Connection, ticket: str, whom: str, question: str | None) -> list[str]:
    """Queue a question for the `user` or the `manager`. Returns what the officer should know of it."""
    case = case_file.case(conn, ticket)
    with conn.transaction():
        query = "SELECT * FROM sagdb.ask_about(%s, %s, %s, %s)"
        (asked,) = rows(conn, query, [ticket, whom, question, case and case.alert["accessed_at"]])
        if address(asked["address"]) is None:
            raise NotAsked(f"the {whom}'s address {asked['address']!r} is malformed; ask in person, and add a note")
        held = value(conn, "SELECT sagdb.question_held_for(%s, %s)", [ticket, whom])
    told, mail = [f"The question is on its way to {asked['address']}."], settings.load(conn).mail
    if held:
        told = [f"The question for {asked['address']} is held: {held}."]
    elif not asked["has_mailer"]:
        told = [f"The question for {asked['address']} waits: no worker has had a mail server (SAGDB_SMTP) lately."]
    if not (mail and mail.gateway_url):
        told.append("Without mail.gateway_url the mail has no link and not your words, and only asks them to call you.")
    return told


def changes(conn: Connection, ticket: str) -> list[str]:
    """A sentence for each thing that an officer with an older page would not have seen, oldest first."""
    found = [(row["verdict_id"], words.verdict(row)) for row in cases.verdicts(conn, ticket)]
    found += [(row["entry_id"], words.entry(row)) for row in case_file.entries(conn, ticket)]
    query = "SELECT * FROM sagdb.notice WHERE ticket = %s AND kind = 'question'"
    found += [(n["notice_id"], f"{n['db_user']} asked the {n['recipient']}.") for n in rows(conn, query, [ticket])]
    query = "SELECT r.*, n.kind FROM sagdb.reply r JOIN sagdb.notice n USING (notice_id) WHERE n.ticket = %s"
    found += [(row["reply_id"], words.reply(row)) for row in rows(conn, query, [ticket])]
    return [sentence for _, sentence in sorted(found)]
