"""The rows of mail, with their fields' types. At run time they are plain dictionaries."""

from datetime import datetime
from typing import Literal, TypedDict
from uuid import UUID

Kind = Literal["notice", "question", "reminder", "digest"]


class Claimed(TypedDict):
    """A mail to send, from sagdb.claim_mail."""

    mail_id: UUID
    kind: Kind
    addresses: list[str] | None
    accessed: list[datetime]
    cycle_id: int
    seal: str | None
    body: str | None
    about_name: str | None


class Message(TypedDict):
    """A row of sagdb.mail."""

    mail_id: UUID | None
    kind: Kind
    state: Literal["waiting", "sent", "failed", "withheld", "dropped"]
    at: datetime
    actor: str | None
    address: str | None
    notices: int
    tries: int | None
    cause: str | None
