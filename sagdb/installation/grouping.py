"""Saying once what holds for many tables."""

import re
from collections.abc import Sequence

_NAME = r'(?:"(?:[^"]|"")+"|[^\W\d][\w$]*)'
_OBJECT = re.compile(rf"{_NAME}(?:\.{_NAME})+")
_FEWEST = 4


def some(names: Sequence[str], most: int = 10) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def grouped(details: Sequence[str]) -> list[tuple[int, str]]:
    """The places of the findings to print, each with words for those that differ from it only in names and numbers."""
    alike: dict[str, list[int]] = {}
    for place, detail in enumerate(details):
        shape = re.sub(r"\d[\d,]*", "0", _OBJECT.sub("", detail)) if _OBJECT.search(detail) else detail
        alike.setdefault(shape, []).append(place)
    kept = []
    for first, *others in alike.values():
        if len(others) + 1 < _FEWEST:
            kept += [(place, "") for place in (first, *others)]
            continue
        named = _OBJECT.findall(details[first])
        names = [next((n for n in _OBJECT.findall(details[place]) if n not in named), "") for place in others]
        listed = some(list(dict.fromkeys(filter(None, names))))
        kept.append((first, f" (and {len(others)} more like it{listed and ', for '}{listed})"))
    return sorted(kept)
