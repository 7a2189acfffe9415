"""The rows of cases, with their fields' types. At run time they are plain dictionaries."""

from datetime import datetime
from typing import Literal, TypedDict
from uuid import UUID

QuestionState = Literal["awaited", "received", "unanswered", "not delivered"]


class CaseRow(TypedDict):
    """A case in a list. One that someone opened has a `reason`, and no `probability`."""

    ticket: UUID
    cycle_id: int
    actor: str
    subject: str
    type: str
    probability: float | None
    verdict: str | None
    note: str | None
    reviewed_by: str | None
    reviewed_at: datetime | None
    retracted: bool
    auditor_missed: float | None
    reason: str | None
    opened_by: str | None
    opened_at: datetime
    names_kept: bool
    kept_actor_name: str | None
    kept_subject_name: str | None
    gravity: float
    since: datetime
    owner: str | None
    actor_name: str | None
    subject_name: str | None
    reply: QuestionState | None
    age_days: int
    overdue: bool


class Verdict(TypedDict):
    verdict_id: int
    logged_at: datetime
    writer: str
    db_user: str
    ticket: UUID
    verdict: str
    note: str | None
    reviewer: str | None


class Entry(TypedDict):
    entry_id: int
    logged_at: datetime
    db_user: str
    kind: str
    name: str | None
    text: str | None


class Reply(TypedDict):
    logged_at: datetime
    text: str
    kind: str


class NoticeRow(TypedDict):
    """A notice, card, question or reminder. `outcome` is None while its mail waits. Only a question has a `state`."""

    notice_id: int
    ticket: UUID
    logged_at: datetime
    accessed_at: datetime | None
    outcome: str | None
    address: str | None
    finished_at: datetime | None
    cause: str | None
    kind: str
    recipient: str
    question: str | None
    db_user: str
    state: QuestionState | None
    awaited_until: datetime | None


class Notice(NoticeRow):
    replies: list[Reply]
