"""The words of each mail. None holds a patient's data or names a rule, since even "a neighbour" is a disclosure."""

import textwrap
from collections.abc import Sequence
from datetime import UTC, datetime
from email.headerregistry import Address
from email.message import EmailMessage
from zoneinfo import ZoneInfo

from sagdb.config import Config
from sagdb.config.mail import Mail, address
from sagdb.mail.records import Claimed
from sagdb.words import NOTICE, QUESTION, when

_MOST_TIMES = 20


def _times(accessed: Sequence[datetime], zone: str) -> str:
    lines = [f"  {when(at.astimezone(ZoneInfo(zone)), '%A %Y-%m-%d at %H:%M')} ({zone})" for at in accessed]
    more = [f"  and {len(lines) - _MOST_TIMES} more"] if lines[_MOST_TIMES:] else []
    return "\n".join(lines[:_MOST_TIMES] + more)


def _how_to_reply(link: str | None) -> list[str]:
    private = "Please put no patient's name or details into an email."
    if link is None:
        return [f"If you would like to give a reason, contact the privacy office. {private}"]
    return [
        "If you would like to give a reason, you can write it here within 14 days:",
        f"  {link}",
        f"The link is for you alone, so do not forward it. {private}",
    ]


def notice(config: Config, mail: Claimed, link: str | None) -> tuple[str, list[str]]:
    """The subject and the paragraphs."""
    accessed = mail["accessed"]
    records = "a patient's record" if len(accessed) == 1 else "patients' records"
    return "A routine notice about your access to records", [
        "Hello,",
        f"Your account opened {records} on:",
        _times(accessed, config.cycle.timezone),
        f"{NOTICE} If it was not you, tell the privacy office at once.",
        *_how_to_reply(link),
    ]


def question(config: Config, mail: Claimed, link: str | None) -> tuple[str, list[str]]:
    """The officer's own words may name the patient, so they stand only on the page behind the link."""
    whose = f"the account of {' '.join(mail['about_name'].split())}" if mail["about_name"] else "your account"
    moment = [_times(mail["accessed"], config.cycle.timezone)] if mail["accessed"] else []
    where = "The question, and a place to answer it, are here for 14 days:"
    return f"{'Reminder: a' if mail['kind'] == 'reminder' else 'A'} question from the privacy office", [
        "Hello,",
        f"The privacy office is looking at an access to a patient's record by {whose}{', on:' if moment else '.'}",
        *moment,
        QUESTION,
        *([where, f"  {link}", "The link is for you alone, so do not forward it."] if link else []),
        *([] if link else ["Please contact the privacy office, and put no patient's name or details into an email."]),
    ]


def digest(config: Config, mail: Claimed, link: str | None) -> tuple[str, list[str]]:
    return f"sagdb: cycle {mail['cycle_id']} is closed", [
        *(mail["body"] or "This close wrote no summary; `sagdb report` and `sagdb status` have it.").split("\n\n"),
        f"Keep this mail. With the seal of cycle {mail['cycle_id']}, any later change to the evidence can be shown:",
        f"  sagdb verify --seal {mail['seal']}",
    ]


def letter(
    settings: Mail, to: Sequence[Address], identity: object, subject: str, paragraphs: list[str]
) -> EmailMessage:
    """A paragraph that starts with a space is kept as it is, and the others are wrapped."""
    sender, message = address(settings.sender), EmailMessage()
    assert sender
    message["From"], message["To"], message["Subject"] = sender, tuple(to), subject
    message["Date"], message["Message-ID"] = datetime.now(UTC), f"<{identity}@{sender.domain}>"
    message["Auto-Submitted"] = "auto-generated"
    body = (
        "\n\n".join(
            text if text.startswith(" ") else textwrap.fill(text, 76, break_on_hyphens=False) for text in paragraphs
        )
        + "\n"
    )
    # Left as it is, a link stays whole for a reader who sees the raw text.
    message.set_content(body, cte="7bit" if body.isascii() and max(map(len, body.splitlines())) < 900 else None)
    return message
