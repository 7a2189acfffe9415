"""The date in a time's text, in numbers or with the month's name."""

import re
import unicodedata
from datetime import date, datetime, time
from functools import lru_cache

from dateutil import parser

NUMERIC_DATE = re.compile(r"(\d{1,4})([/.-]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
# How the months begin in the languages of western Europe, without their accents.
_MONTHS = {
    "Jan": "jan|ene|gen",
    "Feb": "feb|fev",
    "Mar": "mar(?!r)|mrz|mrt|maa",
    "Apr": "apr|avr|abr",
    "May": "ma[yij]|mei|mag",
    "Jun": "jun|juin|giu",
    "Jul": "jul|juil|lug",
    "Aug": "aug|aou|ago",
    "Sep": "sep|set",
    "Oct": "o[ckut]t",
    "Nov": "nov",
    "Dec": "de[czs]|dic",
}


class OrderError(ValueError):
    """A date's parts could be in several orders. The message is a sentence's end: the caller puts the text first."""


def try_date(year: str, month: str, day: str) -> date | None:
    century = 0 if len(year) == 4 else 1900 if int(year) > 68 else 2000
    try:
        return date(century + int(year), int(month), int(day)) if len(year) in (2, 4) else None
    except ValueError:
        return None


def _in_english(text: str) -> str:
    bare = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    if parts := re.fullmatch(r"(\d\d?)[ ./-]*(?:de )?([a-z]{3,10})[ ./-]*(?:de )?(\d\d|\d{4})", bare):
        for month, beginnings in _MONTHS.items():
            if re.match(beginnings, parts[2]):
                return f"{parts[1]}-{month}-{parts[3]}"
    return text


@lru_cache(maxsize=4096)
def dates(text: str, order: str | None) -> tuple[date | None, date | None]:
    """The two readings of a date: with the day first, and with the month first. None for one that is impossible."""
    if parts := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text) or re.fullmatch(r"(\d{4})[年년] ?(\d+)\D ?(\d+)\D", text):
        return (try_date(*parts.groups()),) * 2
    if numeric := NUMERIC_DATE.fullmatch(text):
        first, mark, second, third = numeric.groups()
        if len(first) == 4 or (order == "ymd" and len(third) < 4):
            return (try_date(first, second, third),) * 2
        if order is None and mark == "-" and len(first) == len(third) == 2:
            raise OrderError("has no telling year; give --date-order dmy, mdy or ymd")
        day_first, month_first = try_date(third, second, first), try_date(third, first, second)
        known = {"dmy": (day_first, day_first), "mdy": (month_first, month_first)}
        return known.get(order or "", (day_first, month_first))
    text = _in_english(text)
    if not re.search(r"[a-z]{3}", text, re.IGNORECASE) or re.search(r"\d+[/.-]\d+[/.-]\d|:", text):
        # A weekday may stand before a numeric date, whose order dateutil would guess.
        weekday = re.match(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+", text, re.IGNORECASE)
        return dates(text[weekday.end() :], order) if weekday else (None, None)
    try:
        # Two different defaults show whether the text supplied every part by itself.
        one, other = (
            parser.parse(text, default=datetime(2000 + n, n, n), yearfirst=order == "ymd", ignoretz=True)
            for n in (1, 2)
        )
    except (ValueError, ArithmeticError):
        return None, None
    return (one.date(), one.date()) if one == other and one.time() == time() else (None, None)


@lru_cache(maxsize=4096)
def year_first(text: str) -> tuple[bool, date | None]:
    """Whether the date begins and ends with two digits, and then its reading with the year first."""
    parts = NUMERIC_DATE.fullmatch(text)
    if parts and len(parts[1]) <= 2 and len(parts[4]) <= 2:
        return True, try_date(parts[1], parts[3], parts[4])
    return False, None
