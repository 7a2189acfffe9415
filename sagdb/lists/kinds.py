"""What a list's column holds, by its name. The same patterns serve for a table's columns and a file's headers."""

import re
from collections.abc import Mapping
from functools import cache

from sagdb.discovery import words
from sagdb.files import Field
from sagdb.files.columns import TIME_NAMES, plain

_ACTORS, _SUBJECTS = "|".join(sorted(words.ACTORS - {"user", "usr"})), "|".join(sorted(words.SUBJECTS))
_WHOSE = {"actor": f"{_ACTORS}|user|work", "subject": _SUBJECTS}
_KEY = f"(?:{'|'.join(sorted(words.KEYS))}|identifier)"
_MRN = f"(?:mrn|medicalrecord|medrec|chart|record(?=n)){_KEY}?"
_LOGIN = f"{words.MEANINGS['login']}|(?:user|usr|login|logon|net|network|ad|ehr)id|user"
_LOGIN += "|samaccountname|(?:network|ad|ehr|windows)(?:login|logon|username)"
_WHEN = "(?:date|time|stamp|dt|tm|dttm|ts|at|on)*"
_VISIT = "(?:visit|encounter|enc|appointment|appt|service|stay|period|contact)"
_OF_PEOPLE = {
    "login": _LOGIN,
    "mrn": _MRN,
    "alias": f"(?:npi|badge|other){_KEY}?",
    "email": "e?mail(?:address|addr)?",
    **{kind: words.MEANINGS[kind] for kind in ("last", "first", "number", "zip", "latitude", "longitude")},
    "full": f"{words.MEANINGS['full']}|(?:name)?(?:last(?:name)?first|first(?:name)?last)(?:name)?(?:mi|middle)?",
    "street": f"{words.MEANINGS['street']}|addline1?",
    "flat": f"{words.MEANINGS['flat']}|addline2|(?:apt|apartment|flat)(?:no|number|suite|unit)?",
    "department": f"{words.MEANINGS['department']}|costcent(?:er|re)",
    "vip": f"{words.MEANINGS['vip']}|(?:confidential|restricted)(?:flag|yn)?",
    "status": "(?:employment|hr|account)?status|(?:is)?(?:active|enabled|terminated)(?:flag|yn)?",
    "leaving": "(?:dateof)?(?:termination|term|leaving|separation|exit)(?:date|dt)?|(?:employment)?enddate|lastday",
}
_OF_VISITS = {
    "subject": f"(?:{_SUBJECTS}){_KEY}?|(?:{_SUBJECTS})?{_MRN}",
    "actor": f"(?:attending|rendering|treating|performing|{_VISIT})?(?:{_ACTORS}|user)(?:{_KEY}|login)?"
    f"|{_LOGIN}|seenby",
    "start": f"{_VISIT}?(?:start(?:s|ed)?|begins?|admit(?:ted)?|admission|arriv(?:al|ed)|checkin|from){_WHEN}"
    f"|{_VISIT}(?:date|time|dt|at){_WHEN}|dateof{_VISIT}|dos",
    "status": f"{_VISIT}?status",
    "end": f"{_VISIT}?(?:end(?:s|ed)?|stop(?:ped)?|discharged?|disch|depart(?:ure|ed)|checkout|until|to){_WHEN}",
}
OTHER_KEYS = ("login", "mrn", "alias")
"""The kinds by which another file may name a person."""
RESOURCES = {"actor": ("Practitioner",), "subject": ("Patient",), "visit": ("Encounter",)}


@cache
def pattern(kind: str, role: str | None) -> str:
    """Matches the plain names of such a column, in a list of actors, of subjects, of visits, or of whatever else."""
    whose = _WHOSE.get(role or "", "|".join(_WHOSE.values()))
    if kind == "key":
        return f"(?!user)(?:{whose}|person)?{_KEY}|{whose}"
    if role == "visit" or kind not in _OF_PEOPLE:
        return _OF_VISITS.get(kind, "")
    not_login = "(?!username)" * (kind == "full")
    return f"{not_login}(?:{whose}|person|home|legal|current|residential)*(?:{_OF_PEOPLE[kind]})"


def kind_of(name: str, role: str | None) -> str:
    kinds = _OF_VISITS if role == "visit" else _OF_PEOPLE
    return next((kind for kind in kinds if re.fullmatch(pattern(kind, role), plain(name))), "")


def role_of(table: str) -> str | None:
    """Whom a table's or a file's name speaks of."""
    said = set(words.words(table))
    return "subject" if said & words.SUBJECTS else "actor" if said & words.ACTORS else None


def field_for(name: str, kind: str, role: str | None, given: Mapping[str, tuple[str, ...]], required: bool) -> Field:
    """How the reader finds a column. It joins a visit's date and time of day only for a field called `at`."""
    named, flag = given.get(name, ()), f"--column {name}=HEADER"
    if kind == "start":
        return Field("at", named, (name,), TIME_NAMES, required, pattern(kind, role), flag=flag)
    weak = "|".join(pattern(other, role) for other in OTHER_KEYS) if kind == "key" else ""
    return Field(name, named, (), ("id",) * (kind == "key"), required, pattern(kind, role), weak, flag=flag)
