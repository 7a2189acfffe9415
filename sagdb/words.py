"""Rows in plain words, the same at the terminal and in the console."""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

Row = Mapping[str, Any]

UNKNOWN_REVIEWER = "sagdb cannot tell which actor this role is, so it cannot keep you from judging a case of your own."
NOTICE = (
    "Many accesses are picked out automatically, as here, and may be audited by the privacy office. Most of them are "
    "a normal part of the job, and this notice does not suggest that you did anything wrong."
)
QUESTION = (
    "Please tell us what you know of the reason for it. Most accesses that we look at are a normal part of the job, "
    "and this question does not suggest that anyone did anything wrong."
)
_OUTCOMES = {"allow": "opened", "deny": "saw nothing", "warn": "warned, did not go on", "pending": "not decided"}


def named(key: str | None, name: str | None) -> str:
    return f"{name} ({key})" if name else key or "(none)"


def when(moment: datetime | None, pattern: str = "%Y-%m-%d %H:%M:%S") -> str:
    """A local time. In the hour that the clocks repeat, its offset from UTC says which of the two it is."""
    if not moment:
        return ""
    repeated = moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset()
    return moment.strftime(pattern) + (moment.isoformat(timespec="seconds")[19:] if repeated else "")


def verdict(row: Row) -> str:
    note = f": “{row['note']}”" if row["note"] else "."
    return f"{named(row['db_user'], row['reviewer'])} recorded {row['verdict']} on {when(row['logged_at'])}{note}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(share: float | None) -> str:
    if share is None:
        return "–"
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def quit_estimate(row: Row) -> str:
    if not row["responses"]:
        return "no responses yet"
    low, high = row["estimate_low"], row["estimate_high"]
    return f"{row['estimated_quit_probability']:.3f} ({low:.2f} to {high:.2f}; n = {row['responses']})"


def happened(alert: Row) -> str:
    if alert["signal"] is None:
        return "queued"
    if alert["outcome"] != "warn":
        return "denied" if alert["outcome"] == "deny" else "not warned"
    if alert["response"] == "proceed":
        return "warned, quit, came back" if alert.get("quit") else "warned, proceeded"
    return "warned, quit" if alert["response"] else "warned, no answer"


def warning(alert: Row) -> str:
    if alert["signal"] is None:
        return "The alert is still in the queue."
    if alert["outcome"] == "warn":
        why = {"look-back": " again, after an earlier quit", "unwarnable": " by default, after a timeout"}
        return f"The user was warned{why.get(alert['basis'], '')}: “{alert['warning']}”"
    if alert["outcome"] == "deny":
        return "The request timed out and was denied."
    if alert["signal"] == "silent":
        return "The user was not warned."
    if alert["source"] == "gate":
        return "The user could not be warned in time."
    return "The user could not be warned: the access had already happened."


def response(row: Row) -> str:
    reason = f"Reason: “{row['reason']}”" if row["reason"] else "No reason given."
    return f"{'Proceeded' if row['proceed'] else 'Quit'}. {reason}"


def draw(alert: Row) -> str:
    if alert.get("opened_by"):
        return f"Opened by {alert['opened_by']}, outside the draw."
    if not alert["closed_at"]:
        promise = alert["audit_probability"]
        promised = "" if promise is None else f" The alert is promised at least {percent(promise)}."
        return f"Its cycle is not closed yet.{promised}"
    if alert["probability"] is None and alert.get("drawn_as") and alert["response"] != "quit":
        return f"The pair took part in the draw once, under its other alert, {str(alert['drawn_as'])[:8]}."
    if alert["probability"] is None:
        return "Left out of the draw: the user quit and never got through."
    repeater = " The user got through after quitting a warning." if alert["repeater"] else ""
    result = "Drawn for audit" if alert["drawn"] else "Not drawn"
    return f"{result}, with a probability of {percent(alert['probability'])}.{repeater}"


def retraction(alert: Row) -> str:
    return f"The import that raised this alert was retracted, so it may be groundless: “{alert['retracted_for']}”"


def related(other: Row) -> str:
    rules = ", ".join(other["rules"])
    return f"The same pair also raised {other['type']} in this cycle (rules: {rules}): {happened(other)}."


def outcome(access: Row) -> str:
    return _OUTCOMES.get(access.get("outcome", ""), "")


def label(sql: str) -> str:
    """A value's label: `actor.last_name` reads as "user's last name". A comment at its end is the label."""
    if comment := re.search(r"\s--\s*([^'\n]+)$", sql):
        return comment[1].strip()
    found = re.fullmatch(r'(actor|subject)\.(\w+|"[^"]+")', sql)
    if found is None:
        return sql
    return f"{'user' if found[1] == 'actor' else 'patient'}’s {found[2].strip(chr(34)).replace('_', ' ')}"


def kept(alert: Row) -> str:
    if alert["names_kept"]:
        return f"Names and values are as they were when it was {'opened' if alert['opened_by'] else 'raised'}."
    return "No names or values have been kept with this alert, so the names are today's."


def accesses_left_out(case: Any) -> str:
    shown, in_all = len(case.accesses), case.alert["accesses_in_all"]
    if not in_all:
        return "The log holds no access by this user to this patient, or it has been pruned."
    if shown == in_all:
        return ""
    return f"These are {shown} of {in_all}. The patient's page in the console and `sagdb report --subject` list all."


def reply(row: Row) -> str:
    who = "The EHR passed on an answer to the card" if row["kind"] == "card" else "Whoever held the mail's link replied"
    return f"{who} on {when(row['logged_at'])}: “{row['text']}”"


def mail_troubles(health: Row) -> list[tuple[str, str]]:
    """What is wrong with mail by a row of sagdb.health, each with its mend."""
    found = []
    if health.get("mail_waiting"):
        detail = f"Messages that wait to be mailed: {health['mail_waiting']}"
        mend = "if they stay, check that the worker has SAGDB_SMTP; `sagdb mail` gives the cause"
        minutes = health["mail_age"] / 60
        waited = f"{minutes:.0f} min" if minutes < 120 else f"{minutes / 60:.0f} hours"
        found.append((f"{detail}, the oldest for {waited}", mend))
    if health.get("mail_failed"):
        mend = "`sagdb mail` says why, and `sagdb mail --retry` sends them again"
        found.append((f"Mails that failed in the last 7 days: {health['mail_failed']}", mend))
    if health.get("notices_dropped"):
        detail = f"Notices dropped over max_notices in the last 7 days: {health['notices_dropped']}"
        found.append((detail, "look for a rule that matches too much, or raise cycle.max_notices"))
    return found


def about_another(row: Row, alert: Row) -> str:
    return "" if row["ticket"] == alert["ticket"] else f"For the pair's access of {when(row['accessed_at'])}: "


def notice(row: Row) -> str:
    """What came of a notice, a question or a reminder."""
    if row["kind"] == "card":
        return f"The EHR was given a card on {when(row['logged_at'])}. Only an answer shows that the user saw it."
    what = "A notice" if row["kind"] == "notice" else f"A {row['kind']} to the {row['recipient']}"
    if row["kind"] == "question":
        what += f" from {row['db_user']}" + (f" (“{row['question']}”)" if row["question"] else "")
    if row["outcome"] == "sent":
        taken = f"the mail server took it on {when(row['finished_at'])}"
        return f"{what} was mailed to {row['address']}, and {taken}.{_wait_for_reply(row)}"
    if row["outcome"] is None:
        return f"{what} waits to be mailed" + (f": {row['cause']}." if row["cause"] else ".")
    return f"{what} {'could not be mailed' if row['outcome'] == 'failed' else 'was not sent'}: {row['cause']}."


def entry(row: Row) -> str:
    """A row of sagdb.case_entry."""
    name = row["name"]
    took = "gave the case back" if name is None else "took the case" if name == row["db_user"] else None
    did = {
        "assigned": took or f"assigned the case to {name}",
        "note": "noted",
        "known since": f"had the deadlines count from {name}",
    }.get(row["kind"], f"marked {name} as {row['kind']}")
    return f"On {when(row['logged_at'])}, {row['db_user']} {did}" + (f": “{row['text']}”" if row["text"] else ".")


def age(days: int) -> str:
    return "today" if days < 1 else "1 day" if days == 1 else f"{days} days"


def of_cycles(cycle_ids: Sequence[int]) -> str:
    """What follows a count of things that belong to these cycles."""
    named = ", ".join(map(str, cycle_ids[:10])) + (f" and {len(cycle_ids) - 10} more" if cycle_ids[10:] else "")
    return f", of {'cycles' if cycle_ids[1:] else 'cycle'} {named}" if cycle_ids else ""


def _wait_for_reply(row: Row) -> str:
    """Until when a reply to a question is awaited, or that none came."""
    if row.get("state") not in ("awaited", "unanswered"):
        return ""
    until = when(row["awaited_until"], "%Y-%m-%d %H:%M")
    return f" A reply is awaited until {until}." if row["state"] == "awaited" else f" No reply had come by {until}."
