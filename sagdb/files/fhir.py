"""The access that a FHIR AuditEvent records, in R4 or R5."""

import re
from collections.abc import Iterator
from typing import Any

from sagdb.files.reading import Unreadable

_REFERENCE = re.compile(r"(?:^|/)([A-Z][A-Za-z]+)/([^/?#]+)(?:/_history/[^/]+)?$")
_PEOPLE = ("Practitioner", "PractitionerRole", "Person", "RelatedPerson", "Patient")
# The code of the role "Patient" among the object roles of an entity.
_PATIENT_ROLE = "1"


def _part(item: Any, *path: str) -> Any:
    for name in path:
        item = item.get(name) if isinstance(item, dict) else None
    return item


def _each(item: Any, name: str) -> list[Any]:
    found = _part(item, name)
    return found if isinstance(found, list) else [] if found is None else [found]


def _text(value: Any) -> str:
    return value if isinstance(value, str) else ""


def _target(reference: Any) -> tuple[str, str]:
    """The type and the key of what a Reference points at: its id, or else its identifier."""
    literal = _text(_part(reference, "reference"))
    if found := _REFERENCE.search(literal):
        return found[1], found[2]
    key = _text(_part(reference, "identifier", "value")) or literal.removeprefix("urn:uuid:")
    return _text(_part(reference, "type")).rpartition("/")[2], key


def _actor(event: dict[str, Any]) -> str | Unreadable:
    """The agent who asked, and a person rather than the program that asked for that person."""
    agents: dict[tuple[bool, bool, bool], set[str]] = {}
    for agent in _each(event, "agent"):
        kind, key = _target(_part(agent, "who"))
        key = key or _text(_part(agent, "altId"))
        asked = _part(agent, "requestor") is True
        if asked or (key and kind != "Patient"):
            # A patient who reads a record in a portal must not pass for the member of staff who has the same id.
            key = key if kind in ("", "Practitioner") or not key else f"{kind}/{key}"
            agents.setdefault((asked, kind in _PEOPLE, not kind), set()).add(key)
    keys = agents[max(agents)] if agents else {""}
    if len(keys) > 1:
        return Unreadable(f"the agents {', '.join(sorted(keys))} could each be the actor (--actor takes a path)")
    return keys.pop()


def _subjects(event: dict[str, Any]) -> list[str]:
    keys = [_target(event.get("patient"))[1]]
    for entity in _each(event, "entity"):
        kind, key = _target(_part(entity, "what"))
        role = _part(entity, "role")
        codes = [_part(coding, "code") for coding in (role, *_each(role, "coding"))]
        if kind == "Patient" or (not kind and not keys[0] and _PATIENT_ROLE in codes):
            keys.append(key)
    return list(dict.fromkeys(filter(None, keys))) or [""]


def resource_of(item: dict[str, Any]) -> dict[str, Any] | None:
    """The FHIR resource that a record is, or holds as an entry of a Bundle."""
    found = item.get("resource", item) if "resourceType" not in item else item
    return found if isinstance(found, dict) and "resourceType" in found else None


def accesses(event: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The event with the keys actor, subject and at, once for each patient that it names."""
    times = (event.get("occurredDateTime"), _part(event, "occurredPeriod", "start"), _part(event, "period", "start"))
    # An event's own time may be only a date, whereas the time of its record is always an instant.
    at = next((text for text in map(_text, times) if "T" in text), _text(event.get("recorded")))
    for subject in _subjects(event):
        yield {"action": ""} | event | {"actor": _actor(event), "subject": subject, "at": at}
