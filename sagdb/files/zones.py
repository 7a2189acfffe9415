"""Time zones as logs and their headers name them."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from importlib.resources import files
from zoneinfo import ZoneInfo, available_timezones

from sagdb.errors import InputError

UNIVERSAL = ("Z", "UTC", "GMT", "UT", "ZULU")
PLACE = r"[a-z]{2,}(?:/[a-z_]+(?:-[a-z][a-z_]*)*){1,2}(?:(?<=gmt)[+-]\d\d?)?"
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(\d\d?)(?::?([0-5]\d))?", re.IGNORECASE)
_REGIONS = "africa|america|asia|atlantic|australia|canada|etc|europe|indian|pacific|us"
_IN_HEADER = re.compile(
    rf"""(?:^|[\s_(\[.,-]+|(?-i:(?<=[a-z])(?=[A-Z])))(?:in[\s_])?
         ((?:utc|gmt)(?:\s?[+-]\d\d?(?::?\d\d)?)?|(?=(?:{_REGIONS})/){PLACE}|(?:[ecmp]|ak)[sd]t|[cew]es?t|[bij]st|ae[sd]t
          |(?<=[(\[\s])(?:[ecmp]t|eastern|central|mountain|pacific)(?=(?:\stime)?[)\]]|$)|(?<=[(\[])(?-i:Z|[A-Z]{{2,3}}T))
         (?:(?:\stime)?[)\]]|$|[\s_]+|(?-i:(?<=[a-z])(?=[A-Z])))""",
    re.IGNORECASE | re.VERBOSE,
)


class ZoneError(ValueError):
    """A time's zone cannot be told. The message is a sentence's end: the caller puts the text first."""


def named_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"--timezone {name!r} is unknown; write as in America/Chicago") from None


def check_place(name: str) -> None:
    """Refuse a --timezone such as EST, which stays on winter time all year, though few who write it mean that."""
    if re.fullmatch(r"[A-Z]{1,2}[SD]T|[ECMP]T", name.upper()):
        raise InputError(
            f"--timezone {name} is an abbreviation, which does not follow summer time; "
            "give a place, as in America/New_York, or Etc/GMT+5 for five hours behind UTC all year"
        )
    named_zone(name)


def split_header(name: str) -> tuple[str, str | None]:
    """A header without the zone that it names, and that zone: `Time (UTC)` gives `Time` and `UTC`."""
    found = _IN_HEADER.search(name[:200])
    return (f"{name[: found.start()]} {name[found.end() :]}".strip(), found[1]) if found else (name, None)


@cache
def _countries() -> dict[str, str]:
    """Each place with its country. Within a country, the chief place of each zone comes before the others."""
    listed = files("tzdata").joinpath("zoneinfo/zone.tab").read_text(encoding="utf-8").splitlines()
    rows = [line.split("\t") for line in listed if not line.startswith("#")]
    return {row[2]: row[0] for row in rows if row[2].lower() in _places()}


@cache
def _places() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


@cache
def _abbreviations(key: str, year: int) -> dict[str | None, timedelta | None]:
    moments = (datetime(year, month, 1, tzinfo=ZoneInfo(key)) for month in (1, 7, 12))
    return {moment.tzname(): moment.utcoffset() for moment in moments}


def _circles(home: tzinfo) -> list[list[str]]:
    """The places of the home zone's country, and then those of the world."""
    country = _countries().get(str(home))
    return [[key for key, other in _countries().items() if other == country], list(_countries())]


@lru_cache(maxsize=1024)
def zone_called(name: str, home: tzinfo, year: int) -> tzinfo:
    """The zone that an offset, a place or an abbreviation stands for.

    CST is three different zones. An abbreviation is believed as a name of the home zone, else of the zones in its
    country, else of those in the world, if they agree. CT, without the S or D, is a place's wall clock.
    """
    if offset := _OFFSET.fullmatch(name):
        return timezone(int(f"{offset[1]}1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    if "/" in name and name.lower() in _places():
        return ZoneInfo(_places()[name.lower()])
    short = name.upper()
    if short in UNIVERSAL:
        return UTC
    if len(words := short.split()) > 1 or short in ("EASTERN", "CENTRAL", "MOUNTAIN", "PACIFIC"):
        short = "".join(word[0] for word in words) + "T" * (words[-1] != "TIME")
    own = _abbreviations(home.key, year) if isinstance(home, ZoneInfo) else {}
    if short in own:
        return timezone(own[short] or timedelta())
    if short in ("ET", "CT", "MT", "PT", "AT", "AKT"):
        winter, summer = f"{short[:-1]}ST", f"{short[:-1]}DT"
        if winter in own:
            return home
        for key in _circles(home)[0]:
            if {winter, summer} <= _abbreviations(key, year).keys():
                return ZoneInfo(key)
    for circle in _circles(home):
        offsets = {_abbreviations(key, year).get(short) for key in circle} - {None}
        if len(offsets) == 1:
            return timezone(offsets.pop() or timedelta())
    raise ZoneError(f"is in {name}, which is not a time of {home}; give the place with --timezone")


def header_zone(name: str, home: ZoneInfo, year: int) -> tzinfo:
    """The zone of a column whose header names one. EST over a whole column may well mean New York's summer too."""
    try:
        zone = zone_called(name, home, year)
    except ValueError:
        zone = None
    if zone is not None and (zone is UTC or isinstance(zone, ZoneInfo) or _OFFSET.fullmatch(name)):
        return zone
    if name.upper() in _abbreviations(home.key, year):
        return home
    raise InputError(
        f"the time column's header says {name}, which is no time of {home}; give the place with --timezone"
    )
