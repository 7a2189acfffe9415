"""The columns that an access log has, and the names that they go by."""

import re
from collections.abc import Callable, Collection, Mapping

from sagdb.compiler.rules import Screen
from sagdb.files import Field
from sagdb.files.columns import EVENT_WORDS, TIME_NAMES
from sagdb.importing.matching import Lookup

_KEY_WORDS = "(?:id|ident|identifier|key|no|nr|num|number|nummer|code|ref|uuid|guid)"
_USUAL = {
    "actor": (
        *("actor_id", "user", "user_id", "username", "staff", "staff_id", "employee", "employee_id"),
        *("accessed_by", "viewed_by"),
    ),
    "subject": ("subject_id", "patient", "patient_id", "customer", "customer_id"),
}
_ALIKE = {
    "actor": f"(?:{EVENT_WORDS}|accessing)?(?:actor|user|usr|staff|employee|emp|viewer|accessor|operator|login|benutzer"
    f"|gebruiker|utilisateur|usuario)(?:{_KEY_WORDS}|name|login)?|(?:{EVENT_WORDS}|opened|read|performed)by(?:user)?(?:id)?",
    "subject": f"(?:{EVENT_WORDS})?(?:subject|patient(?:en)?|pat|pt|paciente|customer){_KEY_WORDS}?",
}
# A provider is often the patient's doctor and not the reader, and a record number is often not the key.
_WEAK = {
    "actor": f"(?:provider|practitioner|clinician|prsnl|personnel){_KEY_WORDS}?",
    "subject": f"(?:patient|pat|pt)?(?:mrn|medicalrecord|medrec){_KEY_WORDS}?|pid|personid",
}
_ACTIONS = ("access_action", "action_type", "action_name", "access_type", "event_action", "event_name", "event_type")


def person_field(role: str) -> Field:
    """A log's actor or subject, where no configuration tells more."""
    return Field(role, guesses=_USUAL[role], pattern=_ALIKE[role], weak=_WEAK[role])


def _headers(*settings: str | None) -> list[str]:
    """Those of some settings that name a column, and are no SQL expression."""
    return [text for text in settings if text and re.fullmatch(r'[\w -]+|"[^"]+"', text)]


def access_fields(
    screen: Screen,
    named: Mapping[str, tuple[str, ...]],
    lookups: Collection[Lookup],
    known: Callable[[Lookup], Callable[[Collection[str]], Collection[str]]],
) -> list[Field]:
    """The fields at, actor, subject and action."""
    config = screen.config
    fields = [Field("at", named.get("at", ()), tuple(_headers(*(w.at for w in config.watches))), TIME_NAMES)]
    for lookup in lookups:
        role, key = lookup.role, lookup.party.key.name
        configured = _headers(*(getattr(watch, role) for watch in config.watches))
        # Both tables may call their key `id`, which tells nothing in a log.
        configured += [key] if config.actors.key != config.subjects.key and key.lower() != "id" else []
        usual, alike, weak = _USUAL[role], _ALIKE[role], _WEAK[role]
        if not lookup.direct:
            usual, alike, weak = (*usual, *configured), f"{alike}|{weak}", ""
            configured = [f"{prefix}{lookup.by.name}" for prefix in ("", *usual)]
        fields.append(Field(role, named.get(role, ()), tuple(configured), usual, True, alike, weak, known(lookup)))
    configured = _headers(*(watch.action for watch in config.watches))
    return [
        *fields,
        Field("action", named.get("action", ()), tuple(configured), _ACTIONS, False, "event|activity|operation"),
    ]
