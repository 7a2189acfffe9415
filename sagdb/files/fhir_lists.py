"""FHIR's Patient, Practitioner and Encounter as the rows of a list."""

from collections.abc import Iterator
from typing import Any

_OUTDATED = ("old", "maiden", "nickname", "temp", "anonymous")


def _each(node: Any, *path: str) -> Iterator[Any]:
    """What a path leads to, through any lists."""
    if isinstance(node, list):
        for item in node:
            yield from _each(item, *path)
    elif not path:
        yield from [node] * (node is not None)
    elif isinstance(node, dict):
        yield from _each(node.get(path[0]), *path[1:])


def _text(node: Any, *path: str) -> str:
    return next((str(found) for found in _each(node, *path)), "")


def _current(resource: dict[str, Any], key: str, best: str) -> Any:
    def rank(item: Any) -> tuple[bool, bool]:
        return _text(item, "use") in _OUTDATED or bool(_text(item, "period", "end")), _text(item, "use") != best

    return min(_each(resource, key), key=rank, default=None)


def _visits(resource: dict[str, Any]) -> list[dict[str, str]]:
    period = resource.get("period") or resource.get("actualPeriod")
    visit = {"patient": _text(resource, "subject", "reference"), "status": _text(resource, "status")}
    visit |= {"start": _text(period, "start"), "end": _text(period, "end")}
    named = (str(each) for key in ("individual", "actor") for each in _each(resource, "participant", key, "reference"))
    users = [each for each in named if "Patient" not in each and "RelatedPerson" not in each]
    return [visit | {"provider": user} for user in users or [""]]


def rows_of(resource: dict[str, Any]) -> list[dict[str, str]]:
    """A person has their official name and present home. A visit has a row for each of its staff."""
    if resource["resourceType"] == "Encounter":
        return _visits(resource)
    name, home = _current(resource, "name", "official"), _current(resource, "address", "home")
    identifiers = list(_each(resource, "identifier"))
    records = [each for each in identifiers if _text(each, "type", "coding", "code") == "MR"]
    untyped = [each for each in identifiers if not _text(each, "type") and "ssn" not in _text(each, "system").lower()]
    emails = [each for each in _each(resource, "telecom") if _text(each, "system") == "email"]
    is_patient = resource["resourceType"] == "Patient"
    row = {"id": _text(resource, "id"), "mrn" if is_patient else "login": _text(records + untyped, "value")}
    row |= {"first_name": _text(name, "given"), "last_name": _text(name, "family"), "name": _text(name, "text")}
    row |= {"address": ", ".join(map(str, _each(home, "line"))) or _text(home, "text")}
    row |= {
        "postal_code": _text(home, "postalCode"),
        "email": _text(emails, "value"),
        "active": _text(resource, "active"),
    }
    places = {_text(each, "url"): _text(each, "valueDecimal") for each in _each(home, "extension", "extension")}
    return [row | {key: places[key] for key in ("latitude", "longitude") if key in places}]
