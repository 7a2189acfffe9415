"""Whom a text in FHIR's syntax names: a reference, a request's address, a search, or an HL7 v2 identifier."""

import re
from typing import NamedTuple
from urllib.parse import parse_qsl, quote, unquote

MARKS = re.compile(r"[/?^:]")
"""A text without one of these is no reference."""

_TYPES = "Patient|Practitioner|PractitionerRole|RelatedPerson|Person|Device|Organization|CareTeam|Group"
_ID = r"[^/?#$_*\s][^/?#\s]*"
_PERSON = re.compile(rf"(?:^|/)({_TYPES})/({_ID})(?:/|$)")
_RESOURCE = re.compile(rf"(?:^|/)([A-Z][A-Za-z]+)/({_ID})(?:/_history/[^/]+)?$")
_SEARCHED = re.compile(rf"(?:^|/)({_TYPES})(?:/_search|/\$[\w-]+|/)?$")
_REQUEST = re.compile(r"(?:GET|POST|PUT|PATCH|DELETE|HEAD) (\S+)")
_PATIENT_PARAMETER = re.compile(r"(?:patient|\w+:Patient)(?:\._id|([.:]identifier))?|subject([.:]identifier)")


class Target(NamedTuple):
    kind: str
    """The type of the resource, if it is told."""
    value: str
    is_id: bool = False
    """Whether the value is the resource's id. An identifier, such as a record number, is another thing."""
    system: str = ""
    """The system or type of an identifier. A value that is no id and has no system could be either."""

    def __str__(self) -> str:
        """The text that `targets` reads back."""
        if self.system:
            value = re.sub(r"([\\,])", r"\\\1", self.value)
            return f"{self.kind}?identifier={quote(self.system, safe=':/')}|{quote(value)}"
        return f"{self.kind}/{self.value}" if self.is_id else self.value


def _identified(kind: str, token: str) -> Target:
    system, bar, value = token.partition("|")
    return Target(kind, (value if bar else token).partition("^^^")[0], system=(bar and system) or "identifier")


def _searched(kind: str, query: str) -> list[Target]:
    """The people whom a search asks for by id or identifier. `kind` is the type that is searched."""
    found = []
    for name, values in parse_qsl(query):
        patient = _PATIENT_PARAMETER.fullmatch(name)
        for escaped in filter(None, re.split(r"(?<!\\),", values)):
            value = re.sub(r"\\(.)", r"\1", escaped)
            if kind and name in ("identifier", "sourceIdentifier"):
                found.append(_identified(kind, value))
            elif patient and any(patient.groups()):
                found.append(_identified("Patient", value))
            elif kind and name == "_id":
                found.append(Target(kind, value, True))
            elif (person := _PERSON.search(value)) and person[1] == "Patient" and not name.endswith(":not"):
                found.append(Target("Patient", person[2], True))
            elif patient and "/" not in value:
                found.append(Target("Patient", value, True))
    return list(dict.fromkeys(found))


def targets(text: str) -> list[Target]:
    """What a text points at; nothing if it is no reference."""
    if text.startswith("urn:uuid:"):
        return [Target("", text.removeprefix("urn:uuid:"))]
    path, _, query = (request[1] if (request := _REQUEST.match(text)) else text).partition("?")
    if "^^^" in path:
        # HL7 v2's CX has the number, two parts for a check digit, the issuer, and then the type, such as MR.
        parts = [*text.split("^"), ""]
        return [Target("", parts[0], system=parts[4])]
    if found := _PERSON.search(path) or _RESOURCE.search(path):
        return [Target(found[1], unquote(found[2]), True)]
    return _searched(searched[1] if (searched := _SEARCHED.search(path)) else "", query)
