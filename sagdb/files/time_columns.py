"""Choosing the time's columns: one, or a date with a time of day, and perhaps a zone."""

import re
from collections.abc import Callable
from datetime import datetime, time
from functools import cache

from sagdb.errors import InputError
from sagdb.files.choosing import Choice, Sample, given_places
from sagdb.files.columns import EVENT_WORDS, USUAL, Field, candidates, plain
from sagdb.files.reading import NULLS, RowError
from sagdb.files.zones import PLACE, split_header

Glance = Callable[[str], datetime | None]

_WEIGHED = 200
_DAY_WORDS, _CLOCK_WORDS = "date|datum|fecha|day|dt", "timeofday|time|uhrzeit|zeit|tijd|heure|hora|hour|clock|tm"
_MIDNIGHT = re.compile(r"[ T](?:0?0[:.]00(?:[:.]00(?:[.,:]0+)?)?|12[:.]00(?:[:.]00(?:[.,:]0+)?)? ?AM)$", re.I)
# A time of day that was stored as a timestamp has the calendar's first day before it.
_NO_DAY = re.compile(r"^(?=\S*(?:1899|1900|1904|1970|0001))\d+[-/.]\d+[-/.]\d+[ T]")
_OF_DAY = re.compile(r"([01]?\d|2[0-3])[:.h][0-5]\d(?![\d/-]|\.\d{4}).*|0[.,]\d+", re.IGNORECASE)
_OWN_ZONE = re.compile(r"\d(Z|:\d\d[.\d]* ?[+-]\d[\d:]*)$|^\d{10,}$")
_ZONE_HEADER = re.compile("(?:time)?zone(?:name|id|offset)?|tz(?:name|offset)?|(?:utc|gmt)offset")
_ZONE_VALUE = re.compile(rf"(?i:{PLACE})|Z|UTC|[A-Z]{{1,4}}T|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?|\w+ (?:\w+ )?Time")


def _filled(sample: Sample, place: int) -> list[str]:
    return [text for text in sample.column(place) if text and text not in NULLS][:_WEIGHED]


def _mostly(texts: list[str], test: Callable[[str], object]) -> bool:
    return sum(bool(test(text)) for text in texts) > len(texts) / 2


def _holds_clocks(sample: Sample, place: int) -> bool:
    """Digits alone, or with a point, are taken for a time of day only under a header that speaks of time."""
    texts = [_NO_DAY.sub("", text) for text in _filled(sample, place)]
    if re.search(_CLOCK_WORDS, plain(sample.table.header[place])):
        return _mostly(texts, lambda text: _OF_DAY.fullmatch(text) or re.fullmatch("[0-9]{1,6}", text))
    return _mostly(texts, lambda text: ":" in text and _OF_DAY.fullmatch(text))


def _belong_together(day: str, clock: str) -> bool:
    """Whether two headers are about one event: `Event Date` and `Event Time`, or `Date` and `Time of Access`."""
    day, clock = plain(split_header(day)[0]), plain(split_header(clock)[0])
    rests = re.sub(_DAY_WORDS, "", day), re.sub(_CLOCK_WORDS, "", clock)
    is_general = all(re.fullmatch(f"(?:{EVENT_WORDS}|stamp)*", rest) for rest in rests)
    return rests[1] != clock and (rests[0] == rests[1] or is_general)


def _day_number(text: str, late_days: int) -> str:
    number = re.fullmatch(r"([0-9]{5})(\.[0-9]+)?", text)
    return f"{int(number[1]) + late_days}{number[2] or ''}" if number else text


def _joiner(sample: Sample, clock: int, glance: Glance) -> Callable[[str, str], str]:
    """Joins a date and a time of day, each as a program that has only timestamps or numbers writes it."""
    texts = _filled(sample, clock)
    digits = 6 if any(len(text) > 4 for text in texts) else 4 if any(len(text) > 2 for text in texts) else 2
    is_fraction = all(re.fullmatch(r"0([.,]\d+)?", text) for text in texts)

    def join(day: str, of_day: str) -> str:
        if day and (not of_day or of_day in NULLS):
            raise RowError(f"{day[:60]!r} has no time of day beside it")
        day, of_day = _MIDNIGHT.sub("", day), _NO_DAY.sub("", of_day)
        if re.fullmatch(r"[0-9]{5}", day) and (moment := glance(day)):
            day = moment.date().isoformat()
        if is_fraction and re.fullmatch(r"0([.,]\d+)?", of_day):
            seconds = min(round(float(of_day.replace(",", ".")) * 86400), 86399)
            of_day = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        elif of_day.isdigit() and len(of_day) <= 6:
            of_day = ":".join(re.findall("..", of_day.zfill(digits if len(of_day) <= digits else 6).ljust(4, "0")))
        return f"{day} {of_day}".strip()

    return join


def _named_places(
    sample: Sample, wanted: Field, glance: Glance, is_dates: Callable[[int], bool]
) -> tuple[list[int], list[int]]:
    """The best column with the time of day that belongs to it, and the columns that only repeat it."""
    header, ranks = sample.table.header, candidates(wanted, sample.table.header)
    if any(level == USUAL and plain(header[place]) == "createdat" for place, level in ranks.items()):
        # `created_at` is often when the row was loaded, so its name does not beat another time's.
        ranks = {place: min(level, USUAL) for place, level in ranks.items()}
    partners = {}
    for day in ranks:
        if is_dates(day):
            clocks = [p for p, name in enumerate(header) if p != day and _belong_together(header[day], name)]
            if len(clocks := [p for p in clocks if _holds_clocks(sample, p)]) == 1:
                partners[day] = clocks[0]
        elif not sample.rows and "date" in (name := plain(header[day])):
            for place in ranks:
                if plain(header[place]) == name.replace("date", "time"):
                    partners[day] = place
    for clock, day in {clock: day for day, clock in partners.items()}.items():
        ranks[day] = min(ranks[day], ranks.pop(clock, ranks[day]))

    def days(place: int) -> list[object]:
        return [(moment := glance(text)) and {moment.day, moment.month} for text in sample.column(place)[:_WEIGHED]]

    # A column of dates that only repeats the dates of a column of whole times adds nothing.
    for day in [place for place in ranks if place not in partners and is_dates(place)]:
        if whole := [p for p in ranks if not is_dates(p) and days(p) == days(day)]:
            ranks[whole[0]] = min(ranks[whole[0]], ranks.pop(day))
    first, *twins = sample.best(wanted, ranks, lambda texts: sum(bool(glance(text)) for text in texts))
    return ([first, partners[first]], []) if first in partners else ([first], twins)


def _with_zone(sample: Sample, place: int, glance: Glance) -> int:
    """A column that has this one's times with a Z, which shows that they are in UTC; or else this column."""
    texts = sample.column(place)
    if texts and not any(_OWN_ZONE.search(text) and not text.isdigit() for text in texts):
        for other in range(min(len(sample.table.header), 100)):
            pairs = zip(texts, sample.column(other), strict=True)
            if all(zoned.endswith("Z") and glance(zoned) and glance(zoned) == glance(text) for text, zoned in pairs):
                return other
    return place


def _check_midnights(sample: Sample, wanted: Field, day: int, has_clock: Callable[[int], bool]) -> None:
    unused = [place for place in range(len(sample.table.header)) if place != day and has_clock(place)]
    if not unused:
        sample.note(f"every time in the first rows of {sample.label(day)} is midnight, so the hours are unknown")
        return
    dates, other = sample.label(day), sample.label(unused[0])
    problem = f"every time in {dates} is midnight, and the time column {other} is unused"
    alone, beside = (f"{wanted.option} {label}".replace("= ", "=") for label in (dates, other))
    both = f"{alone} {beside}" if _holds_clocks(sample, unused[0]) else beside
    if not wanted.given:
        raise InputError(f"{problem}; give {both} to use it, or {alone} alone for the dates")
    sample.note(f"{problem}; {both} would use it")


def choose_time(sample: Sample, wanted: Field, glance: Glance, verbatim: bool) -> Choice:
    """With `verbatim` the user has given the format, so that columns are joined as they stand."""
    header, late_days = sample.table.header, sample.table.late_days

    @cache
    def clocks(place: int) -> set[time]:
        moments = [moment for text in _filled(sample, place) if (moment := glance(text))]
        return {moment.time() for moment in moments}

    def is_dates(place: int) -> bool:
        return clocks(place) == {time()}

    def has_clock(place: int) -> bool:
        if _holds_clocks(sample, place):
            return True
        return bool(clocks(place) - {time()}) and _mostly(_filled(sample, place), lambda text: ":" in text)

    if wanted.given:
        places = given_places(sample, wanted)
        if len(places) == 2 and not verbatim and not is_dates(places[0]) and is_dates(places[1]):
            places.reverse()
        twins: list[int] = []
    else:
        places, twins = _named_places(sample, wanted, glance, is_dates)
        if len(places) == 1 and not twins and not verbatim:
            places = [_with_zone(sample, places[0], glance)]
    if len(places) == 1 and is_dates(places[0]):
        _check_midnights(sample, wanted, places[0], has_clock)
    split = len(places) == 2 and not verbatim and _holds_clocks(sample, places[1])
    join = _joiner(sample, places[1], glance) if split else None
    zones = [p for p, name in enumerate(header) if p not in places and _ZONE_HEADER.fullmatch(plain(name))]
    for place in zones[:1]:
        own_zone = any(map(_OWN_ZONE.search, _filled(sample, places[-1])))
        named = split_header(header[places[-1]])[1]
        if verbatim or twins or own_zone or named or not _mostly(_filled(sample, place), _ZONE_VALUE.fullmatch):
            sample.note(f"the column {sample.label(place)} is not used for the times' zone")
        else:
            places = [*places, place]
    if len(places) == 1 and not late_days:
        return Choice([*places, *twins])

    def joined(texts: list[str]) -> str:
        texts[0] = _day_number(texts[0], late_days)
        return " ".join([join(*texts[:2]), *texts[2:]] if join else texts).strip()

    return Choice(places, joined)
