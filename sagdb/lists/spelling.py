"""One spelling for the names and addresses that files write in many ways.

nameparser and usaddress take a third of a millisecond each, so the commonest forms are read without them.
"""

import re

_TITLE = re.compile(r"(?i)(?:dr|mr|mrs|ms|miss|mx|prof|rev|doctor|nurse)\b\.?\s")
_SUFFIX = re.compile(r"(?i)(?:jr|sr|ii|iii|iv|m\.?d|r\.?n|ph\.?d|np|lpn|pa-c)\.?")
_WORD = r"\w[\w'\u2019-]*"
_FAMILY_FIRST = re.compile(rf"({_WORD}), ?({_WORD})(?: \w\.?)?")
_GIVEN_FIRST = re.compile(rf"({_WORD})(?: \w\.?)? ({_WORD})")

_UNIT = re.compile(
    r"(?i)(?:apt|apartment|unit|suite|ste|flat|floor|room|rm|lot|bldg|building|trlr|spc)\b.*|#.*|\d{1,4}[a-z]?|[a-z]\d*"
)
_ZIP = re.compile(r"(?:^| )(\d{5})(?:-?\d{4})?(?: USA?)?$")
_STATE = re.compile(r"[A-Z]{2}(?: \d{5}(?:-?\d{4})?)?")
_BEYOND_STREET = frozenset({"PlaceName", "StateName", "ZipCode", "CountryName"})


def is_marked(text: str) -> bool:
    """Whether a text is plainly more than a last name."""
    return "," in text or "^" in text or bool(_TITLE.match(text))


def split_name(text: str, family_first: bool = False) -> tuple[str, str]:
    """The given name and the family name. A lone word is a family name."""
    if "^" in text:
        family, given, *_ = text.split("^")
        return given, family
    if family_first and "," not in text:
        text = text.replace(" ", ", ", 1)
    if (found := _FAMILY_FIRST.fullmatch(text)) and not _SUFFIX.fullmatch(found[2]):
        return found[2], found[1]
    if (found := _GIVEN_FIRST.fullmatch(text)) and not _TITLE.match(text) and not _SUFFIX.fullmatch(found[2]):
        return found[1], found[2]
    from nameparser import parse

    name = parse(text)
    return (name.given, name.family) if name.family else ("", name.given or text)


def _without_town(line: str) -> tuple[str, str]:
    import usaddress

    labelled = usaddress.parse(line)
    street = " ".join(word.rstrip(",") for word, label in labelled if label not in _BEYOND_STREET)
    code = next((word[:5] for word, label in labelled if label == "ZipCode"), "")
    if code or any(label == "PlaceName" for _, label in labelled):
        return street or line, code
    return line, ""


def split_address(text: str) -> tuple[str, str]:
    """The house, street and flat, in that order and without the town; and the ZIP code, if there is one."""
    parts = [part for piece in re.split(r"[,\n^]", text) if (part := " ".join(piece.split()))]
    if len(parts) > 1 and re.fullmatch(r"\d+\w?", parts[0]):
        parts[:2] = [f"{parts[0]} {parts[1]}"]
    units = [part for part in parts if _UNIT.fullmatch(part)]
    rest = [part for part in parts if part not in units]
    if not rest:
        return " ".join(units), ""
    last = rest[-1]
    code = _ZIP.search(last)
    if len(rest) == 1:
        has_town = code or (last.count(" ") > 3 and _STATE.fullmatch(last.rpartition(" ")[2]))
        street, postal = _without_town(last) if has_town else (last, "")
    elif len(rest) == 2 and not units and _STATE.fullmatch(last):
        street, postal = _without_town(", ".join(rest))
    else:
        # A house's name, or "care of", may stand before the street. A town may have a postcode before or after it.
        numbered = (
            part for part in rest if re.search(r"\d", part) and not (part is last and re.search(r"\d{4}", part))
        )
        street, postal = next(numbered, rest[0]), code[1] if code else ""
    return " ".join([street, *units]), postal
