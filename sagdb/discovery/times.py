"""When a logged access happened, and the zone in which a day begins."""

import re
from statistics import median
from zoneinfo import ZoneInfo

from sagdb.db.connection import Connection, value
from sagdb.db.settings import check_timezone
from sagdb.discovery import documents, words
from sagdb.discovery.catalog import Column, Relation
from sagdb.discovery.joins import as_text
from sagdb.discovery.probe import Probe
from sagdb.errors import ConfigError

_TIMES = {"at", "time", "timestamp", "ts", "date", "datetime", "when", "epoch", "start", "recorded", "created", "dttm"}
_TIMES |= {"occurred", "logged", "zeit", "zeitpunkt", "datum", "fecha", "horodatage", "instant", "ms", "millis"}
_TIMES |= {"accessed", "viewed", "seen", "opened"}
_LATER = {"updated", "modified", "changed", "deleted", "end", "stop", "expire", "return", "birth", "last", "voided"}
_ISO = "^[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])([T ][0-9:.]+ ?(Z|[-+][0-9:]+)?)?$"
_UNITS = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6}


def _rank(column: Column) -> tuple[bool, bool, bool]:
    name = set(words.words(column.name))
    return bool(name & _LATER), not column.type.startswith("timestamp"), not name & _TIMES


def _mostly_iso(values: list[str]) -> bool:
    return sum(bool(re.match(_ISO, value)) for value in values) > len(values) / 2


def _from_text(text: str) -> str:
    return f"case when {text} ~ '{_ISO}' then {text}::timestamptz end"


def time_of(probe: Probe, table: Relation) -> tuple[str, str] | None:
    """A watch's `at`, and the reason for it."""
    for field in documents.fields(probe, table):
        if field.path == ("recorded",) and _mostly_iso(list(field.values)):
            return _from_text(documents.first_text(field.document(table.bare), field.path)), f"{field} holds the time"
    for column in sorted(table.readable, key=_rank):
        if column.type in ("timestamptz", "timestamp", "date"):
            return column.name, f"{column.sql} is its likeliest time column"
        name, values = set(words.words(column.name)), probe.values(table, column.name)
        if not values or name & _LATER:
            continue
        if _mostly_iso(values):
            return _from_text(as_text(table.bare, column)), f"{column.sql} holds times as ISO 8601 text"
        numbers = [float(value) for value in values if re.fullmatch(r"[0-9]{9,17}(\.[0-9]+)?", value)]
        for unit, scale in _UNITS.items():
            # Numbers count as Unix times in this unit if their median falls between 1985 and 2096.
            if name & _TIMES and len(numbers) > len(values) / 2 and 5e8 < median(numbers) / scale < 4e9:
                number = f"{table.bare}.{column.sql}"
                if column.family == "text":
                    number = f"case when {number} ~ '^[0-9]{{1,17}}([.][0-9]+)?$' then {number}::float8 end"
                scaled = number if scale == 1 else f"{number} / {scale}.0"
                return f"to_timestamp({scaled})", f"{column.sql} holds {unit} since 1970, to judge by their size"
    return None


def zone_of(conn: Connection) -> tuple[str, str]:
    """The cycle's time zone, and the reason for it."""
    zone = value(conn, "SELECT reset_val FROM pg_settings WHERE name = 'TimeZone'")
    try:
        ZoneInfo(zone)
        check_timezone(conn, zone)
        usable = zone not in ("localtime", "posixrules", "Factory")
    except (KeyError, ValueError, OSError, ConfigError):
        usable = False
    if usable:
        return zone, "This is the server's time zone. It says where a day begins, so it should be your site's."
    return "UTC", f"The server's time zone, {zone}, names no place. Put yours here, such as America/Chicago."
