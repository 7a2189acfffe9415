"""Reading times in any common spelling, without guessing the order of day and month."""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from dateutil import parser

from sagdb.errors import InputError

_CLOCK = re.compile(
    r"""(?:^|[\s,T:]|\sat\s)\s*(?P<hour>\d{1,2})(?P<mark>[:.])(?P<minute>\d\d)
        (?:(?P=mark)(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?
        \s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<name>[a-z]{1,5})?\s*(?P<offset>[+-]\d{1,2}(?::?\d\d)?)?
        (?:\s+(?P<year>\d{4}))?(?:\s*\(.*\))?$""",
    re.IGNORECASE | re.VERBOSE,
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})([/.-]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_ISO_START = re.compile(r"\d{4}-\d\d-\d\d(?:$|[T ]\d\d(?::|$))|\d{8}T")
_EXCEL_EPOCH = datetime(1899, 12, 30)


def named_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"--timezone {name!r} is unknown; write as in America/Chicago") from None


def _try_date(year: str, month: str, day: str) -> date | None:
    century = 0 if len(year) == 4 else 1900 if int(year) > 68 else 2000
    try:
        return date(century + int(year), int(month), int(day)) if len(year) in (2, 4) else None
    except ValueError:
        return None


@lru_cache(maxsize=4096)
def _dates(text: str, order: str | None) -> tuple[date | None, date | None]:
    """The date if the day comes first, and if the month does."""
    if numeric := _NUMERIC_DATE.fullmatch(text):
        first, mark, second, third = numeric.groups()
        if len(first) == 4 or (order == "ymd" and len(third) < 4):
            return (_try_date(first, second, third),) * 2
        if order is None and mark == "-" and len(first) == len(third) == 2:
            raise ValueError("has no telling year; give --date-order dmy, mdy or ymd")
        day_first, month_first = _try_date(third, second, first), _try_date(third, first, second)
        known = {"dmy": (day_first, day_first), "mdy": (month_first, month_first)}
        return known.get(order or "", (day_first, month_first))
    if not re.search(r"[a-z]{3}", text, re.IGNORECASE):
        return None, None
    try:
        # Two different defaults show whether the text supplied every part by itself.
        one, other = (parser.parse(text, default=datetime(2000 + n, n, n)) for n in (1, 2))
    except (ValueError, OverflowError):
        return None, None
    return (one.date(), one.date()) if one == other and one.time() == time() else (None, None)


class TimeReader:
    """Reads a column of times.

    01/02/2026 has two readings. `read` returns both, and once the whole column has been seen,
    `month_first` says which to keep: the order that every row allows.
    """

    def __init__(self, zone: str, order: str | None = None) -> None:
        self._zone = named_zone(zone)
        self._order = order
        self._witness: dict[str, tuple[int, str]] = {}

    def read(self, text: str, line: int) -> tuple[datetime, datetime | None]:
        """The time; and if it reads differently with the month first, that reading as well."""
        try:
            day_first, month_first = self._readings(text)
        except (ValueError, OverflowError) as error:
            told = "--" in str(error)
            problem = str(error) if told else "is not a date and time; mend the row, or pick the column with --at"
            raise InputError(f"line {line}: {text[:60]!r} {problem}") from None
        if day_first is None or month_first is None:
            self._witness.setdefault("dmy" if day_first else "mdy", (line, text))
            if len(self._witness.keys() - {"either"}) == 2:
                other = self._witness["mdy" if day_first else "dmy"]
                raise InputError(
                    f"line {line}: {text!r} has day and month in the other order than line {other[0]}, "
                    f"{other[1]!r}; mend one, and give --date-order"
                )
        elif day_first != month_first:
            self._witness.setdefault("either", (line, text))
            return day_first, month_first
        moment = day_first or month_first
        assert moment is not None
        return moment, None

    def month_first(self) -> bool:
        if self._witness.keys() == {"either"}:
            line, text = self._witness["either"]
            raise InputError(f"line {line}: {text!r} could be day or month first; give --date-order dmy or mdy")
        return "mdy" in self._witness

    def _readings(self, text: str) -> tuple[datetime | None, datetime | None]:
        moment = self._unambiguous(text)
        if moment is None:
            day_first, month_first = self._spelled(" ".join(text.split()))
        else:
            day_first = month_first = moment if moment.tzinfo else moment.replace(tzinfo=self._zone)
        if not 1900 <= (day_first or month_first or datetime.min).year <= 2200:
            raise ValueError
        return day_first, month_first

    @staticmethod
    def _unambiguous(text: str) -> datetime | None:
        if _ISO_START.match(text):
            try:
                return datetime.fromisoformat(text)
            except ValueError:
                return None
        whole, _, fraction = text.replace(",", ".").partition(".")
        if not whole.isdigit() or not (fraction or "0").isdigit():
            return None
        number = float(f"{whole}.{fraction}")
        if len(whole) in (8, 12, 14):
            return datetime.fromisoformat(f"{whole[:8]}T{whole[8:] or '00'}")
        if len(whole) in (10, 13, 16, 19):
            return datetime.fromtimestamp(number / 10 ** (len(whole) - 10), UTC)
        if 32874 <= number < 73051:  # Excel's day numbers for 1990 to 2099
            return _EXCEL_EPOCH + timedelta(seconds=round(number * 86400))
        raise ValueError

    def _spelled(self, text: str) -> list[datetime | None]:
        clock = None if _NUMERIC_DATE.fullmatch(text) else _CLOCK.search(text)
        if clock is None:
            return [datetime.combine(day, time(), self._zone) if day else None for day in _dates(text, self._order)]
        hour = int(clock["hour"])
        if clock["half"]:
            if hour > 12:
                raise ValueError
            hour = hour % 12 + (12 if clock["half"] in "pP" else 0)
        micro = int((clock["fraction"] or "").ljust(6, "0")[:6])
        of_day = time(hour, int(clock["minute"]), int(clock["second"] or 0), micro)
        days = _dates(f"{text[: clock.start()].strip(' ,')} {clock['year'] or ''}".strip(), self._order)
        return [
            self._placed(datetime.combine(day, of_day), clock["name"], clock["offset"]) if day else None for day in days
        ]

    def _placed(self, wall: datetime, name: str | None, offset: str | None) -> datetime:
        zone: tzinfo = self._zone
        if offset:
            digits = offset[1:].replace(":", "")
            hours, minutes = (digits, "0") if len(digits) < 3 else (digits[:-2], digits[-2:])
            zone = timezone(int(f"{offset[0]}1") * timedelta(hours=int(hours), minutes=int(minutes)))
        elif name and name.upper() in ("Z", "UTC", "GMT"):
            zone = UTC
        elif name:
            # CST is three different zones. It is believed only as a name of the zone that was given.
            for month in (wall.month, 1, 7):
                for fold in (0, 1):
                    sample = wall.replace(tzinfo=zone, fold=fold)
                    sample = sample if month == wall.month else sample.replace(month=month, day=1)
                    if sample.tzname() == name.upper():
                        return wall.replace(tzinfo=timezone(sample.utcoffset() or timedelta()))
            raise ValueError(f"is in {name}, which is not a time of {self._zone.key}; give the place with --timezone")
        return wall.replace(tzinfo=zone)
