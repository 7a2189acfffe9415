"""Reading times in any common spelling, without guessing the order of day and month."""

import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo

from sagdb.errors import InputError
from sagdb.files.dates import NUMERIC_DATE, OrderError, dates, year_first
from sagdb.files.reading import Lines, Reading, RowError
from sagdb.files.zones import PLACE, UNIVERSAL, ZoneError, check_place, header_zone, zone_called
from sagdb.files.zones import named_zone as named_zone

_ZONE = rf"""\s*(?P<name>(?!{PLACE})[a-z]{{1,5}}|[a-z]+\s(?:[a-z]+\s){{0,2}}time)?
             \s*(?P<offset>[+-]\d{{1,2}}(?::?\d\d)?)?
             \s*(?:\[?(?P<place>{PLACE}|(?<=\[)[a-z]+[+\-\d:]*)\]?)?(?:\s(?P<season>[a-z]{{3,5}}))?"""
_HALF = r"\s*(?:(?P<half>[ap])\.?\s?m\.?(?![a-z]))?"
_CLOCK = re.compile(
    rf"""(?:^|[\s,T:_-]|\sat\s)\s*(?P<hour>\d{{1,2}})(?P<mark>[:.h])(?P<minute>\d\d)
         (?:(?P=mark)(?P<second>\d\d)(?:(?:[.,]|:(?=\d{{3}}))(?P<fraction>\d+))?)?(?:\s?(?:uhr|hrs|h)\b)?
         {_HALF}{_ZONE}(?:\s+(?P<year>\d{{4}}))?(?:\s*\((?P<aside>.*)\))?$""",
    re.IGNORECASE | re.VERBOSE,
)
# A clock without marks, after a whole date: HL7's 20260317141509-0500, or 03/17/2026 1415.
_BARE_CLOCK = re.compile(
    rf"""(?P<date>\d{{8}}[T\s_-]?|(?:\d{{1,4}}[/.-]\w{{1,3}}[/.-]\d{{1,4}}|.*\s\d{{4}})[T\s_])
         (?P<hour>\d\d)(?P<minute>\d\d)(?:(?P<second>\d\d)(?:[.,]?(?P<fraction>(?<=[.,])\d+|\d{{3}}))?)?
         (?:\s?(?:hrs|h)\b)?{_HALF}{_ZONE}$""",
    re.IGNORECASE | re.VERBOSE,
)
_ISO_START = re.compile(r"\d{4}-\d\d-\d\d(?:$|[T ]\d\d(?::|$))|\d{8}T")
_NUMBER = re.compile(r"([0-9]+)(?:[.,]([0-9]*))?")
_WRAPPED = re.compile(r"""/Date\((\d{13})(?:[+-]\d{4})?\)/|'(.*?)'?|\[(.*)\]|"(.*)"|(.*\s)(\d\d?)\s?([ap]m)""", re.I)
_EXCEL_EPOCH = datetime(1899, 12, 30)
_NO_TIME = "is not a date and time"
_LONGEST = 120
_NEAR_DAYS = 21


def is_placeholder(moment: datetime) -> bool:
    """Whether a time is one that programs write for "unknown": the start of their calendar, as 1900 or 1970."""
    return moment.year <= 1970 and (moment.year <= 1904 or abs(moment.date() - date(1970, 1, 1)).days <= 1)


def check_format(form: str) -> None:
    """Refuse a --time-format that strptime would read with a part missing or ignored."""
    used = set(re.findall("%(.)", form))
    whole_date = used & set("Yy") and ("j" in used or ("d" in used and used & set("mbB")))
    if not whole_date or ("I" in used) != ("p" in used) or "%Z" in form.removesuffix("%Z"):
        raise InputError(
            f"--time-format {form!r} needs a year, a month and a day, %I only with %p, and %Z only at its end; "
            "write as in '%d.%m.%Y %H:%M:%S'"
        )
    try:
        datetime.strptime("", form)
    except (ValueError, re.error) as error:
        if "does not match" not in str(error):
            raise InputError(f"--time-format {form!r} has an unknown or repeated % code; see strptime") from None


class TimeReader:
    """Reads a column of times.

    01/02/2026 has two readings. `read` returns both, and once the whole column has been seen,
    `month_first` says which to keep: the order that every row allows.
    """

    def __init__(
        self,
        zone: str,
        order: str | None = None,
        form: str | None = None,
        now: datetime | None = None,
        *,
        recent: bool = False,
    ):
        """With `recent`, the times are known to lie around now, which can settle the order too."""
        self._recent, self._distances = recent, [0.0, 0.0, 0.0]
        self._zone: tzinfo = named_zone(zone)
        self._order, self._form, self._now = order, form, now or datetime.now(UTC)
        self._why = "the cycle's zone"
        self._witness: dict[str, tuple[int, str]] = {}
        # Each date such as 26/03/17, with its usual reading and the one with the year first.
        self._short: dict[str, tuple[date | None, date | None, int]] = {}
        self._line, self._changing = 0, Lines()
        if form:
            check_format(form)

    def settle_zone(self, reading: Reading, given: str | None) -> None:
        """Take the zone for times that name none: the one given, else the one in the column's header."""
        if given:
            check_place(given)
            self._zone, self._why = named_zone(given), "from --timezone"
            self._why += f", though the header says {reading.zone}" if reading.zone not in (None, given) else ""
        elif reading.zone:
            self._zone = header_zone(reading.zone, named_zone(str(self._zone)), self._now.year)
            self._why = f"as the header says {reading.zone}"

    def read(self, text: str, line: int) -> tuple[datetime, datetime | None]:
        """The time; and if it reads differently with the month first, that reading as well."""
        self._line = line
        try:
            day_first, month_first = self._readings(text)
        except (OrderError, ZoneError) as error:
            # Stop, rather than set the row aside as bad: the row is sound, and an option tells how to read it.
            raise InputError(f"line {line}: {text[:60]!r} {error}") from None
        except (ValueError, OverflowError, OSError):
            problem = f"{_NO_TIME} as --time-format has it" if self._form else _NO_TIME
            problem += ", but a placeholder" if re.match(r"000[01]|1753|1899|9999|4712", text) else ""
            raise RowError(f"line {line}: {text[:60]!r} {problem}") from None
        if day_first is month_first and day_first is not None:
            return day_first, None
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
            self._distances[0] += 1
            self._distances[1] += abs((day_first - self._now).days)
            self._distances[2] += abs((month_first - self._now).days)
            return day_first, month_first
        moment = day_first or month_first
        assert moment is not None
        return moment, None

    def glance(self, text: str) -> datetime | None:
        """Some reading of the text, or None if it is no time. Use a reader of its own for this."""
        try:
            day_first, month_first = self._readings(text)
        except ZoneError:
            return datetime(2000, 1, 1, 12, tzinfo=UTC)
        except OrderError:
            return TimeReader("UTC", "dmy").glance(text) or TimeReader("UTC", "mdy").glance(text)
        except (ValueError, OverflowError, OSError):
            return None
        return day_first or month_first

    def _nearer(self) -> str | None:
        """The order that puts the dates near today, if the other puts them twice as far."""
        count, day_first, month_first = self._distances
        near, far = sorted((day_first, month_first))
        if self._recent and count and near <= _NEAR_DAYS * count and far > 2 * near:
            return "dmy" if near == day_first else "mdy"
        return None

    def month_first(self) -> bool:
        self._check_year()
        if self._witness.keys() == {"either"}:
            if nearer := self._nearer():
                return nearer == "mdy"
            line, text = self._witness["either"]
            raise InputError(f"line {line}: {text!r} could be day or month first; give --date-order dmy or mdy")
        return "mdy" in self._witness

    def sentences(self) -> list[str]:
        """The zone and the date order, once the whole column has been read."""
        order = "as each date spells it"
        if self._form or self._order:
            order = f"from --time-format {self._form}" if self._form else f"{self._order}, from --date-order"
        elif told := next((key for key in ("mdy", "dmy") if key in self._witness), None):
            order = f"{'month' if told == 'mdy' else 'day'} first ({told}), as line {self._witness[told][0]} shows"
        elif near := self._nearer():
            order = (
                f"{'month' if near == 'mdy' else 'day'} first ({near}) is assumed: {self._witness['either'][1]!r} "
                "reads both ways, and this reading is near today; --date-order settles it"
            )
        said = [f"time zone: {self._zone} ({self._why}), where a time names none", f"date order: {order}"]
        if self._changing.count:
            said.append(
                f"{self._changing}: the clocks repeat or skip this hour, and it is read by the clock before the change"
            )
        return said

    def _check_year(self) -> None:
        """Refuse dates such as 26/03/17 if, with the year first, they lie closer together or are more recent."""
        usual = [day for day, _, _ in self._short.values() if day]
        other = [day for _, day, _ in self._short.values() if day and day <= self._now.date() + timedelta(days=1)]
        if not other or len(other) < len(self._short) or usual == other:
            return
        spans = [max(days) - min(days) for days in (usual or other, other)]
        if len(usual) < len(other) or spans[1] < spans[0] or (spans[1] == spans[0] and max(other) > max(usual)):
            text, (_, _, line) = next(iter(self._short.items()))
            raise InputError(f"line {line}: {text!r} has no telling year; give --date-order dmy, mdy or ymd")

    def _readings(self, text: str) -> tuple[datetime | None, datetime | None]:
        if len(text) > _LONGEST:
            raise ValueError
        moment = self._formatted(text, self._form) if self._form else self._unambiguous(text)
        if moment is None:
            day_first, month_first = self._spelled(" ".join(text.replace("−", "-").split()))
        else:
            day_first = month_first = moment if moment.tzinfo else self._local(moment, self._zone)
        if not 1900 <= (day_first or month_first or datetime.min).year <= 2200:
            raise ValueError
        return day_first, month_first

    def _local(self, wall: datetime, zone: tzinfo) -> datetime:
        moment = datetime.combine(wall, wall.time(), zone)
        if not 3 < wall.hour < 23 and zone.utcoffset(moment) != zone.utcoffset(moment.replace(fold=1)):
            self._changing.add(self._line)
        return moment

    def _formatted(self, text: str, form: str) -> datetime:
        if "%f" in form:
            text = re.sub(r"(?<=[.,]\d{6})\d{1,3}(?!\d)", "", text)
        if form.endswith("%Z") and (name := re.search(r"[A-Za-z_/]+$", text)):
            wall = datetime.strptime(text[: name.start()], form[:-2])
            return wall if wall.tzinfo else self._local(wall, zone_called(name[0], self._zone, wall.year))
        return datetime.strptime(text, form)

    @staticmethod
    def _unambiguous(text: str) -> datetime | None:
        if _ISO_START.match(text):
            try:
                return datetime.fromisoformat(text)
            except ValueError:
                return None
        if not (parts := _NUMBER.fullmatch(text)):
            return None
        whole, fraction = parts[1], parts[2] or "0"
        number = float(f"{whole}.{fraction}")
        if len(whole) in (8, 12, 14, 17) and (len(whole) == 14 or not int(fraction)):
            clock = whole[8:14].ljust(6, "0")
            return datetime.fromisoformat(f"{whole[:8]}T{clock}.{whole[14:] or fraction}")
        if len(whole) in (10, 13, 16, 19):
            return datetime.fromtimestamp(number / 10 ** (len(whole) - 10), UTC)
        if 32874 <= number < 73051:  # Excel's day numbers for 1990 to 2099
            return _EXCEL_EPOCH + timedelta(seconds=round(number * 86400))
        raise ValueError

    def _days(self, text: str) -> tuple[date | None, date | None]:
        days = dates(text, self._order)
        if self._order is None and text not in self._short:
            is_short, other = year_first(text)
            if is_short and (other or any(days)):
                self._short[text] = days[0] or days[1], other, self._line
        return days

    def _spelled(self, text: str) -> tuple[datetime | None, datetime | None]:
        clock = None if NUMERIC_DATE.fullmatch(text) else _CLOCK.search(text)
        if clock:
            day = f"{text[: clock.start()].strip(' ,-')} {clock['year'] or ''}".strip()
        elif clock := _BARE_CLOCK.match(text):
            day = clock["date"][:-1] if len(clock["date"]) > 8 else clock["date"]
        elif wrapped := _WRAPPED.fullmatch(text):
            inner = next(filter(None, wrapped.groups()[:4]), "")
            return self._readings(f"{wrapped[5]}{wrapped[6]}:00 {wrapped[7]}" if wrapped[5] else inner)
        else:
            one, other = (datetime.combine(each, time(), self._zone) if each else None for each in self._days(text))
            return one, other
        hour = int(clock["hour"])
        if clock["half"]:
            if hour > 12:
                raise ValueError
            hour = hour % 12 + (12 if clock["half"] in "pP" else 0)
        micro = int((clock["fraction"] or "").ljust(6, "0")[:6])
        of_day = time(hour, int(clock["minute"]), int(clock["second"] or 0), micro)
        first, second = self._days(day)
        one = self._placed(datetime.combine(first, of_day), clock) if first else None
        if second == first:
            return one, one
        return one, self._placed(datetime.combine(second, of_day), clock) if second else None

    def _placed(self, wall: datetime, clock: re.Match[str]) -> datetime:
        name = clock["offset"] or clock["season"] or clock["name"]
        if not name and clock.re is _CLOCK and (aside := clock["aside"]):
            is_zone = aside.upper().startswith(UNIVERSAL) or re.fullmatch(rf"(?i:{PLACE})|[A-Z]{{1,4}}T|.* Time", aside)
            name = aside if is_zone else None
        zone = zone_called(clock["place"], self._zone, wall.year) if clock["place"] else self._zone
        return self._local(wall, zone_called(name, zone, wall.year) if name else zone)
