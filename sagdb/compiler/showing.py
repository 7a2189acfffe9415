"""Which values are kept with an alert for each rule: its `show`, or a default for the ready rules."""

import re
from collections.abc import Iterator

from sagdb.config import Rule

Shown = tuple[tuple[str, str], ...]
"""A label and SQL for each value."""

_COLUMN = r'(?:\w+|"[^"]+")'
_HELPER = re.compile(r"sagdb\s*\.\s*(same_name|same_address|miles_between)\s*\(", re.IGNORECASE)
_TOKEN = re.compile(r"""'(?:[^']|'')*'|"[^"]*"|[(),\[\]]""")
_EQUAL = re.compile(rf"\b((actor|subject)\.{_COLUMN})\s*=\s*((?!\2)(?:actor|subject)\.{_COLUMN})", re.IGNORECASE)
_FLAG = re.compile(rf"\s*(subject\.{_COLUMN})\s*", re.IGNORECASE)


def _arguments(text: str, start: int) -> tuple[list[str], int]:
    """Those of the call whose bracket opens just before `start`, and where it ends."""
    found, depth = [], 0
    for token in _TOKEN.finditer(text, start):
        if depth == 0 and token[0] in ",)":
            found.append(text[start : token.start()].strip())
            start = token.end()
            if token[0] == ")":
                break
        elif token[0] in "([)]":
            depth += 1 if token[0] in "([" else -1
    return found, start


def _ready(when: str) -> Iterator[tuple[str, str]]:
    for call in _HELPER.finditer(when):
        arguments, end = _arguments(when, call.end())
        if call[1].lower() == "miles_between":
            # The distance is what there is to judge. Coordinates would only give two homes away.
            yield "miles apart", f"round({when[call.start() : end]}::numeric, 2)"
        else:
            what = call[1].lower().removeprefix("same_")
            for place, sql in enumerate(arguments, start=1):
                sides = [side for side in ("actor", "subject") if re.search(rf"\b{side}\s*\.", sql, re.IGNORECASE)]
                plain = re.fullmatch(rf"\w+\.{_COLUMN}", sql)
                yield sql if plain else f"{sides[0]}.{what}" if len(sides) == 1 else f"{what} {place}", sql
    for equal in _EQUAL.finditer(when):
        yield from ((sql, sql) for sql in (equal[1], equal[3]))
    if flag := _FLAG.fullmatch(when):
        yield flag[1], flag[1]


def values_for(rule: Rule) -> Shown:
    """A default is a guess from the rule's text, so the caller drops one that does not fit."""
    return tuple(dict.fromkeys(_ready(rule.when) if rule.show is None else ((sql, sql) for sql in rule.show)))[:20]
