"""Durations as people write them: "500 ms", "1 day", "6 years"."""

import re
from datetime import timedelta

_UNITS = {
    timedelta(milliseconds=1): "ms msec millisecond milliseconds",
    timedelta(seconds=1): "s sec secs second seconds",
    timedelta(minutes=1): "min mins minute minutes",
    timedelta(hours=1): "h hr hrs hour hours",
    timedelta(days=1): "d day days",
    timedelta(weeks=1): "w week weeks",
    # The longest month and year: an age given in them errs toward keeping evidence.
    timedelta(days=31): "mo mon mons month months",
    timedelta(days=366): "y yr yrs year years",
}
_BY_NAME = {name: unit for unit, names in _UNITS.items() for name in names.split()}


def parse_duration(text: str) -> timedelta | None:
    """The duration that `text` spells, or None."""
    match = re.fullmatch(r"\s*([0-9]{1,6}(?:\.[0-9]+)?)\s*([a-z]+)\s*", text.lower())
    if match is None or match[2] not in _BY_NAME:
        return None
    return float(match[1]) * _BY_NAME[match[2]]
