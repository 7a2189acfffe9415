"""One spelling for the names and addresses that files write in many ways.

nameparser and usaddress take a third of a millisecond each, so the commonest forms are read without them.
"""

import re

_TITLE = re.compile(r"(?i)(?:dr|mr|mrs|ms|miss|mx|prof|rev|doctor|nurse)\b\.?\s")
_SUFFIXES = r"jr|sr|ii|iii|iv|m\.?d|r\.?n|ph\.?d|np|lpn|lvn|pa-c|pct|cna|cma|rrt|crna|aprn|fnp|pharmd|lcsw|bsn|msn"
_SUFFIX = re.compile(rf"(?i)(?:{_SUFFIXES})\.?")
_TRAILING = re.compile(rf"(?i)(?:[ ,]+(?:{_SUFFIXES})\.?| +\([^()]*\)| +- [^,]*)$")
_WORD = r"\w[\w'\u2019-]*"
_FAMILY_FIRST = re.compile(rf"({_WORD}), ?({_WORD})(?: \w\.?)?")
_GIVEN_FIRST = re.compile(rf"({_WORD})(?: \w\.?)? (\w{_WORD})")
_FAMILY = re.compile(r"(?i)(?:(?:van|von|de|del|della|der|den|di|da|la|le|st\.?|al|el|bin) )*\S+")

_FLAT = (
    r"(?:(?:apt|apartment|unit|suite|ste|flat|floor|room|rm|lot|bldg|building|trlr|spc)\b\.? ?#? ?|# ?)"
    r"(?:[a-z]{0,2}-?\d[\w-]{0,4}|[a-z]{1,2}\b)"
)
_UNIT = re.compile(
    rf"(?i)(?:{_FLAT} ?)+|\d{{1,4}}(?:-?[a-z])?|[a-z](?:-?\d+)?|\w+ (?:floor|fl)|rear|basement|upper|lower|penthouse"
)
_LEADING_UNIT = re.compile(rf"(?i)^({_FLAT}) (?=\d)")
_COUNTRY = re.compile(r"(?i)[ ,]+(?:US|USA|United States(?: of America)?)$")
_ZIP = re.compile(r"(?:[ ,]+(\d{5})(?:-?\d{4})?|(?<=[ ,][A-Z]{2})[ ,]+(\d{4}))$")
_STATE = re.compile(r"[ ,][A-Z]{2}$")
_BEYOND_STREET = frozenset({"PlaceName", "StateName", "ZipCode", "CountryName"})


def _bare(name: str) -> str:
    """Without a degree or a remark at its end."""
    while shorter := _TRAILING.search(name):
        name = name[: shorter.start()]
    return name


def is_marked(text: str) -> bool:
    """Whether a text is plainly more than a last name."""
    return ("," in text and "," in _bare(text)) or "^" in text or bool(_TITLE.match(text))


def split_name(text: str, family_first: bool = False) -> tuple[str, str]:
    """The given name and the family name. A lone word is a family name."""
    if "^" in text:
        family, given, *_ = text.split("^")
        return given, family
    if (found := _FAMILY_FIRST.fullmatch(text)) and not _SUFFIX.fullmatch(found[2]):
        return found[2], found[1]
    text = _bare(" ".join(text.split())[:200]) or text
    if "," not in text:
        *before, last = text.split(" ")
        if (family_first or (len(before) > 1 and len(last.rstrip(".")) == 1)) and (found := _FAMILY.match(text)):
            return text[found.end() :].strip().partition(" ")[0], found[0]
        if (found := _GIVEN_FIRST.fullmatch(text)) and not _TITLE.match(text):
            return found[1], found[2]
        # nameparser takes these two for degrees.
        if last in ("Ma", "Do") or (last in ("MA", "DO") and text.isupper()):
            return split_name(f"{' '.join(before)} Xx")[0], last
    from nameparser import parse

    name = parse(text)
    return (name.given, name.family) if name.family else ("", name.given or text)


def _without_town(line: str) -> tuple[str, str] | None:
    import usaddress

    labelled = usaddress.parse(line)
    code = next((word[:5] for word, label in labelled if label == "ZipCode"), "")
    street = " ".join(word.rstrip(",") for word, label in labelled if label not in _BEYOND_STREET)
    return (street, code) if street and (code or any(label == "PlaceName" for _, label in labelled)) else None


def split_address(text: str) -> tuple[str, str]:
    """The house, street and flat, in that order and without the town; and the ZIP code, if there is one."""
    line = _COUNTRY.sub("", " ".join(text[:300].replace("\n", ",").replace("^", ",").split()).strip(" ,"))
    code = _ZIP.search(line)
    # Four digits after what looks like a state could also be a flat's.
    code = None if code and code[2] and line.count(",") < 2 else code
    body = _LEADING_UNIT.sub(r"\1, ", line[: code.start()] if code else line)
    parts = [part for piece in body.split(",") if (part := piece.strip())]
    if len(parts) > 1 and re.fullmatch(r"\d+\w?", parts[0]):
        parts[:2] = [f"{parts[0]} {parts[1]}"]
    units = [part for part in parts[:3] if _UNIT.fullmatch(part)]
    rest = [part for part in parts if part not in units]
    is_american = code or (_STATE.search(body) and (len(rest) > 1 or body.count(" ") > 3))
    if is_american and len(rest) < 3 and rest:
        # Commas have not set the town apart.
        ordered = ", ".join([rest[0], *units, *rest[1:]]) + (f" {code[1] or '0' + code[2]}" if code else "")
        if found := _without_town(ordered):
            return found
        if len(rest) == 1:
            return line, ""
    # A house's name, or "care of", may stand before the street. A town may have a postcode before it.
    street = next((part for part in rest[:2] if re.match(r"(?i)\d{1,3}\w? |p\.? ?o\.? box", part)), "".join(rest[:1]))
    if rest and re.search(r"\d", rest[0]):
        street = rest[0]
    elif len(rest) > 2 and rest[1][0].isdigit():
        street = rest[1]
    return " ".join([street, *units]).strip(), (code[1] or f"0{code[2]}") if code else ""


def postal_code(text: str) -> str | None:
    """Without an extension, and None for a placeholder."""
    text = text.removesuffix(".0")
    if extended := re.fullmatch(r"(\d{4,5})-\d{4}|(\d{4,5})\d{4}", text):
        text = (extended[1] or extended[2]).zfill(5)
    return text if re.search("[1-9]", text) and text != "99999" else None
