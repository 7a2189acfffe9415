"""The access that a FHIR AuditEvent records, in STU3, R4 or R5. People are given as `references` spells them."""

import base64
from collections import ChainMap
from collections.abc import Iterator, MutableMapping
from contextlib import suppress
from typing import Any

from sagdb.errors import InputError
from sagdb.files.reading import Unreadable
from sagdb.files.references import Target, targets

Resources = MutableMapping[str, dict[str, Any]]
"""The resources that stand beside an event, by the references that lead to them."""

FAILED = "an event whose outcome is a failure"
_FAILURES = {"4", "8", "12", "error", "fatal"}
_SUCCESSES = {"0", "success", "information", "warning"}
_PEOPLE = ("", "Practitioner", "PractitionerRole", "Person", "RelatedPerson", "Patient")
# The code of the role "Patient" among the object roles of an entity.
_PATIENT_ROLE = "1"
# An agent's types and roles, from HL7's, DICOM's and SNOMED's lists. 110150 to 110155 are programs, hosts and media.
_USER = {"humanuser", "AUT"}
_PATIENT = {"PAT", "121025", "116154003"}
_MACHINE = {*map(str, range(110150, 110156)), "DEV", "dataprocessor", "datacollector", "authserver"}
_RECIPIENT = {"IRCP", "PRCP", "TRC", "RCV", "110152"}
_OWNERS = ("subject", "patient")
_LONGEST_CHAIN = 4


def _part(item: Any, *path: str) -> Any:
    for name in path:
        item = item.get(name) if isinstance(item, dict) else None
    return item


def _each(item: Any, name: str) -> list[Any]:
    found = _part(item, name)
    return found if isinstance(found, list) else [] if found is None else [found]


def _text(value: Any) -> str:
    return value if isinstance(value, str) else ""


def _codes(item: Any, *names: str) -> set[str]:
    """The codes in these elements, each of which may be a code, a Coding or a CodeableConcept, or a list of them."""
    concepts = [concept for name in names for concept in _each(item, name)]
    codings = [coding for concept in concepts for coding in (concept, *_each(concept, "coding"))]
    return {_text(coding) or _text(_part(coding, "code")) for coding in codings} - {""}


def _identified(kind: str, identifier: Any) -> Target:
    types = [*sorted(_codes(identifier, "type")), _text(_part(identifier, "type", "text"))]
    system = _text(_part(identifier, "system")) or types[0]
    value = _text(_part(identifier, "value")).strip()
    return Target(kind, value, system=system if value else "")


def _target(reference: Any, beside: Resources, depth: int = 0) -> Target:
    """What a Reference points at: by its id, or else by its identifier."""
    literal, kind = _text(_part(reference, "reference")).strip(), _text(_part(reference, "type")).rpartition("/")[2]
    found = next(iter(targets(literal)), Target(kind, literal))
    resource = beside.get(literal) or beside.get(str(found)) if literal else None
    if resource and depth < _LONGEST_CHAIN:
        kind = _text(resource.get("resourceType"))
        # A role stands for its practitioner, and a clinical resource for its patient.
        links = ["practitioner"] if kind == "PractitionerRole" else [] if kind in (*_PEOPLE, "Device") else _OWNERS
        if link := next(filter(None, map(resource.get, links)), None):
            owner = _target(link, beside, depth + 1)
            found = owner._replace(kind=owner.kind or ("Practitioner" if kind == "PractitionerRole" else "Patient"))
        elif not literal.startswith("#") and _text(resource.get("id")):
            # The id of a contained resource means nothing outside its event.
            found = Target(kind, resource["id"], True)
        elif not found.is_id:
            numbers = sorted(_each(resource, "identifier"), key=lambda each: "MR" not in _codes(each, "type"))
            found = _identified(kind, numbers[0]) if numbers else found._replace(kind=kind)
        if literal.startswith(("#", "urn:")) and not depth:
            # A path that the user gives to this reference must find the same person.
            reference["reference"] = str(found if found.is_id else found._replace(system=found.system or "identifier"))
    elif not (found.is_id or found.system) and _part(reference, "identifier", "value"):
        found = _identified(kind, reference["identifier"])
    return found._replace(kind=found.kind or kind)


def _agent(agent: Any, codes: set[str], beside: Resources) -> Target:
    who = _target(_part(agent, "who") or _part(agent, "reference"), beside)
    if not who.value:
        who = _identified(who.kind, _part(agent, "userId"))
    if not who.value:
        names = {"altId": _part(agent, "altId"), "name": _part(agent, "who", "display") or _part(agent, "name")}
        who = next((Target(who.kind, name, system=what) for what, name in names.items() if _text(name)), who)
    is_machine = (codes & _MACHINE or _part(agent, "media")) and "humanuser" not in codes
    return who._replace(kind=who.kind or ("Patient" if codes & _PATIENT else "Device" if is_machine else ""))


def _actor(event: dict[str, Any], beside: Resources) -> str | Unreadable:
    """The person who asked; else the user of the program that asked, or that program; else the one active person."""
    agents: dict[tuple[bool, ...], set[str]] = {}
    for agent in _each(event, "agent"):
        codes = _codes(agent, "type", "role")
        who, asked = _agent(agent, codes, beside), _part(agent, "requestor") in (True, "true")
        is_person = who.kind in _PEOPLE
        is_active = is_person and who.kind != "Patient" and bool(who.value) and not codes & _RECIPIENT
        is_user = is_active and bool(codes & _USER)
        if asked or is_user or (is_active and who.system != "name"):
            is_staff = who.kind in ("", "Practitioner") or not who.value
            text = str(who._replace(kind="Practitioner")) if is_staff else f"{who.kind}/{who.value}"
            rank = asked and is_person, is_user and not asked, asked, bool(who.kind), who.kind != "PractitionerRole"
            agents.setdefault((*rank, who.system != "name"), set()).add(text)
    if not agents:
        return ""
    best = max(agents)
    if len(agents[best]) > 1 and best[0]:
        names = ", ".join(sorted(text.removeprefix("Practitioner/") for text in agents[best]))
        return Unreadable(f"the agents {names} could each be the actor (--actor takes a path)")
    return agents[best].pop() if len(agents[best]) == 1 else ""


def _searched(entity: Any) -> list[Target]:
    """The patients in a query. It should be in base64, but some servers write it as it is."""
    texts = [_text(_part(entity, "query"))]
    with suppress(ValueError):
        texts.append(base64.b64decode(texts[0], validate=True).decode())
    texts += [_text(_part(entity, "description"))] if texts[0] else []
    queries = [text if "?" in text or "=" not in text else f"?{text}" for text in texts]
    return [target for query in queries for target in targets(query) if target.kind == "Patient"]


def _subjects(event: dict[str, Any], beside: Resources) -> list[str]:
    patient = _target(event.get("patient"), beside)
    found = [patient._replace(kind=patient.kind or "Patient")]
    for entity in _each(event, "entity"):
        what = _target(_part(entity, "what") or _part(entity, "reference"), beside)
        what = what if what.value else _identified(what.kind, _part(entity, "identifier"))
        is_patient = _PATIENT_ROLE in _codes(entity, "role") or "Patient" in _codes(entity, "type")
        # Beside R5's `patient`, an entity without a resource type is that patient under another number.
        if what.kind == "Patient" or (not what.kind and not patient.value and is_patient):
            found.append(what._replace(kind="Patient"))
    found = [target for target in found if target.value]
    found = found or [target for entity in _each(event, "entity") for target in _searched(entity)]
    ids = {target.value for target in found if target.is_id}
    return list(dict.fromkeys(str(each) for each in found if each.is_id or each.system or each.value not in ids)) or [
        ""
    ]


def resource_of(item: dict[str, Any]) -> dict[str, Any] | None:
    """The FHIR resource that a record is, or holds as an entry of a Bundle."""
    found = item.get("resource", item) if "resourceType" not in item else item
    return found if isinstance(found, dict) and "resourceType" in found else None


def addresses(entry: dict[str, Any], resource: dict[str, Any]) -> Resources:
    """A resource of a Bundle by the references that lead to it, with no more than is needed to follow them."""
    kept = {name: resource.get(name) for name in ("resourceType", "id", "identifier", "practitioner", *_OWNERS)}
    return dict.fromkeys((_text(entry.get("fullUrl")), f"{kept['resourceType']}/{kept['id']}"), kept)


def succeeded(event: dict[str, Any]) -> bool | None:
    """Whether the event took place; None if its outcome is in codes of the server's own."""
    codes = {code.casefold() for code in _codes(event, "outcome") | _codes(event.get("outcome"), "code")}
    return False if codes & _FAILURES else True if codes & _SUCCESSES or not event.get("outcome") else None


def accesses(event: dict[str, Any], bundle: Resources | None = None) -> Iterator[dict[str, Any]]:
    """The event with the keys actor, subject and at, once for each patient that it names."""
    if "participant" in event:
        raise InputError("this AuditEvent is in FHIR DSTU2; export it as STU3, R4 or R5")
    contained = {f"#{_part(each, 'id')}": each for each in _each(event, "contained") if isinstance(each, dict)}
    beside = ChainMap(contained, bundle or {})
    times = (event.get("occurredDateTime"), _part(event, "occurredPeriod", "start"), _part(event, "period", "start"))
    # An event's own time may be only a date, whereas the time of its record is always an instant.
    at = next((text for text in map(_text, times) if "T" in text), _text(event.get("recorded")))
    actor = _actor(event, beside)
    for subject in _subjects(event, beside):
        yield {"action": ""} | event | {"actor": actor, "subject": subject, "at": at}
