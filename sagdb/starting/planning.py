"""From the placed files to tables, rules and feeds. A column is stored only if something uses it."""

import re
from dataclasses import dataclass, field

from sagdb.discovery.rules import MILES
from sagdb.errors import InputError
from sagdb.files.columns import WEAK, called, plain
from sagdb.lists import kinds
from sagdb.starting.placing import CHANGES, Placed, Wishes, people_named
from sagdb.starting.samples import Export

TABLES = {"staff": "staff", "patients": "patient", "visits": "visit"}
VISIT_TABLE = """CREATE TABLE public.visit (patient_id text, staff_id text, starts timestamptz, ends timestamptz,
                                           PRIMARY KEY (patient_id, staff_id, starts))"""
_SIDES = {"staff": "actor", "patients": "subject"}
_TYPES = {"latitude": "float8", "longitude": "float8", "vip": "boolean"}
_WITHIN = {"last_name": "full", "first_name": "full", "postal_code": "street"}
_WHOLE = ("name", "last_first")
_OTHER_KEY = {"staff": "login", "patients": "mrn"}
_EMPLOYEE = re.compile("(?:employee|staff|emp)(?:id|no|nr|num|number)")
# A missing code, or one that has lost its zeros, must not hide a match.
_CODES = " = ".join(f"ltrim(upper(replace({side}.postal_code, ' ', '')), '0')" for side in _SIDES.values())


@dataclass
class FeedPlan:
    role: str
    path: str
    export: Export
    columns: dict[str, tuple[str, ...]]
    looked_up_in: dict[str, str] = field(default_factory=dict)
    """For a log or visits, by actor and subject, the stored column that has its values."""
    full: bool | None = None
    days_apart: int | None = None
    """The longest gap between its files, if their names tell."""


@dataclass
class People:
    """The staff's or the patients' table. `main` is the file in which most of the log's people are."""

    role: str
    feeds: list[FeedPlan]
    main: Export
    stored: list[str] = field(default_factory=list)
    sources: dict[int, str] = field(default_factory=dict)
    """The stored column for each of the main file's columns that name a person."""

    @property
    def key(self) -> str:
        return f"{TABLES[self.role]}_id"

    @property
    def side(self) -> str:
        return _SIDES[self.role]

    def has(self, *names: str) -> bool:
        told = {*self.feeds[0].columns, *("first_name", "last_name") * bool({*_WHOLE} & {*self.feeds[0].columns})}
        told |= {"postal_code"} if "address" in told else set()
        return all(name in told or self._is_offered(name) for name in names)

    def _is_offered(self, name: str) -> bool:
        wanted = {kinds.kind_of(name, None), _WITHIN.get(name, "")} - {""}
        exports = [self.main, *(feed.export for feed in self.feeds)]
        places = ((export, place) for export in exports for kind in wanted for place in export.of_kind(kind, self.side))
        # A VIP mark may be rarer than one in the first rows.
        return any(name == "vip" or any(export.sample.column(place)) for export, place in places)

    def ranked(self, export: Export, name: str) -> dict[int, int]:
        kind = "key" if name == self.key else kinds.kind_of(name, self.side)
        return export.ranked(kinds.field_for(name, kind, self.side, {}, True))

    def store(self, name: str, place: int) -> str:
        """Each feed names the file's column only where the reader would not find it alone."""
        self.sources.setdefault(place, name)
        self.stored.append(name)
        header = self.main.name_of(place)
        for feed in self.feeds:
            ranks, own = self.ranked(feed.export, name), called(header, feed.export.header)
            if own and [place for place in ranks if ranks[place] == min(ranks.values())] != own:
                feed.columns.setdefault(name, (header,))
        return name

    @property
    def statement(self) -> str:
        columns = ", ".join(f"{name} {_TYPES.get(name, 'text')}" for name in dict.fromkeys(self.stored))
        table = f"public.{TABLES[self.role]}"
        indexed = [name for name in self.stored if name in ("login", "mrn", "other_id")]
        indexes = "".join(f"; CREATE INDEX ON {table} ({name})" for name in indexed)
        return f"CREATE TABLE {table} ({columns}, PRIMARY KEY ({self.key})){indexes}"


@dataclass
class Plan:
    staff: People
    patients: People
    feeds: list[FeedPlan]
    rules: dict[str, str]

    @property
    def has_visits(self) -> bool:
        return any(feed.role == "visits" for feed in self.feeds)


def _people(role: str, placed: Placed, wishes: Wishes) -> People:
    feeds = [FeedPlan(role, path, each, wishes.columns_of(role)) for path, each in placed.patterns(role).items()]
    searched = [export for export in placed.exports[role] if export in placed.found]
    main = max(searched, key=lambda export: max(map(len, placed.found[export].values()), default=0))
    # Lists of different people, such as employees and contractors, are each no full list.
    parts = [feed.export for feed in feeds if feed.export.identifiers and not CHANGES.search(feed.path)]
    keys = [set(export.values(export.identifiers[0])) for export in parts]
    if len(keys) > 1 and 2 * len(set.intersection(*keys)) < min(map(len, keys)):
        for feed in feeds:
            feed.full = False
    return People(role, feeds, main)


def _link(feed: FeedPlan, people: People, placed: Placed) -> tuple[int, int] | None:
    """The column of a log or of visits, and that of a list, which share most values."""
    export, listed, side = feed.export, people.main, people.side
    alike = [each for each in placed.exports[feed.role][-5:] if each.header == export.header]
    keys, scores = people.ranked(listed, people.key), {}
    for place in people_named(export, side, feed.columns):
        values, name = {value for each in alike for value in each.values(place)}, export.header[place]
        for own, seen in placed.found[listed].items():
            if share := len(seen & values) / max(1, len(values)):
                # Small numbers are in every column by chance, so the names count too.
                kind = kinds.kind_of(name, side)
                agree = plain(name) == plain(listed.header[own]) or "" != kind == kinds.kind_of(
                    listed.header[own], side
                )
                scores[place, own] = share * (1 + 0.25 * agree + 0.1 * (keys.get(own, WEAK) < WEAK))
    return max(scores, key=scores.__getitem__, default=None)


def _choose_key(people: People, used: list[int]) -> None:
    export, ranks = people.main, people.ranked(people.main, people.key)
    told = [place for name in people.feeds[0].columns.get(people.key, ()) for place in called(name, export.header)]
    sure = [place for place in ranks if ranks[place] < WEAK and export.is_distinct(place)]
    if not (places := [*told, *(place for place in used if place in sure), *sure, *used, *ranks]):
        option = f"--column {people.role}.{people.key}=HEADER"
        raise InputError(f"no column of {export.file.name} seems to be its key; give {option}")
    people.store(people.key, places[0])


def _join(events: list[FeedPlan], people: People, placed: Placed) -> None:
    """Store the columns by which the log and the visits name these people."""
    links = [(feed, _link(feed, people, placed)) for feed in events]
    _choose_key(people, [link[1] for _, link in links if link])
    side, spare = people.side, [_OTHER_KEY[people.role], "other_id"]
    for feed, link in links:
        if link is None:
            if feed.role == "log" and feed.export.sample.rows:
                raise InputError(
                    f"none of the {people.role} in {feed.export.file.name} is in {people.main.file.name}; check both "
                    f"files, or give --{people.role} FILE or --column log.{side}=HEADER"
                )
            continue
        place, own = link
        if own not in people.sources and spare:
            people.store(spare.pop(0), own)
        is_found = [place] == (feed.export.naming(side) if feed.role == "visits" else feed.export.log_columns(side))
        if not is_found:
            feed.columns.setdefault(side if feed.role == "log" else people.key, (feed.export.name_of(place),))
        feed.looked_up_in[side] = people.sources.get(own, people.key)


def _own_record(staff: People, patients: People) -> str | None:
    """SQL for whether {staff}, a row of the staff, is the subject."""
    for place, name in enumerate(patients.main.header):
        if _EMPLOYEE.fullmatch(plain(name)):
            patients.store("employee_id", place)
            numbers, listed = set(patients.main.values(place)), staff.main
            own = max(
                listed.identifiers,
                key=lambda own: (
                    bool(_EMPLOYEE.fullmatch(plain(listed.header[own]))) + 2 * bool(numbers & set(listed.values(own))),
                    own in staff.sources,
                ),
            )
            other = staff.sources.get(own) or staff.store("employee_id", own)
            return f"ltrim({{staff}}.{other}, '0') = ltrim(subject.employee_id, '0')"
    for place in staff.main.of_kind("subject", "visit"):
        theirs = patients.main.of_kind("mrn", "subject")
        is_mrn = theirs and kinds.kind_of(staff.main.header[place], None) == "mrn"
        other = (patients.sources.get(theirs[0]) or patients.store("mrn", theirs[0])) if is_mrn else patients.key
        staff.store("record_id", place)
        return f"ltrim({{staff}}.record_id, '0') = ltrim(subject.{other}, '0')"
    return None


def _rules(staff: People, patients: People) -> dict[str, str]:
    rules = {}

    def shared(*names: str) -> bool:
        if both := staff.has(*names) and patients.has(*names):
            staff.stored += names
            patients.stored += names
        return both

    for people, other in ((staff, "email"), (patients, "vip")):
        people.stored += filter(people.has, ("first_name", "last_name", other))
    own = _own_record(staff, patients)
    if shared("last_name"):
        rules["same_last_name"] = "sagdb.same_name(actor.last_name, subject.last_name)"
    if own and staff.has("department"):
        staff.stored.append("department")
        colleague = "s.department = actor.department and s.staff_id <> actor.staff_id"
        rules["coworker"] = f"exists (select from public.staff s where {own.format(staff='s')} and {colleague})"
    elif shared("department"):
        rules["coworker"] = "lower(actor.department) = lower(subject.department)"
    if shared("latitude", "longitude"):
        homes = "actor.latitude, actor.longitude, subject.latitude, subject.longitude"
        rules["neighbour"] = f"sagdb.miles_between({homes}) <= {MILES}"
    if shared("address", "postal_code"):
        rules["same_address"] = f"sagdb.same_address(actor.address, subject.address) and ({_CODES}) is not false"
    if patients.has("vip"):
        rules["vip"] = "subject.vip"
    return rules | ({"own_record": own.format(staff="actor")} if own else {})


def plan(placed: Placed, wishes: Wishes) -> Plan:
    if not any(export.sample.rows for export in placed.exports["log"]):
        raise InputError(f"{placed.exports['log'][-1].file.name} has no access yet; start once the log has a day's")
    staff, patients = (_people(role, placed, wishes) for role in _SIDES)
    events = [
        FeedPlan(role, path, export, wishes.columns_of(role), days_apart=placed.days_apart(role, path))
        for role in ("log", "visits")
        for path, export in placed.patterns(role).items()
    ]
    for people in (staff, patients):
        _join(events, people, placed)
    if not (rules := _rules(staff, patients)):
        raise InputError(
            "the staff and the patients have no last name, address or coordinates in common, so no rule can raise an "
            "alert; add them to the exports, or name them as in --column staff.last_name=HEADER"
        )
    return Plan(staff, patients, [*staff.feeds, *patients.feeds, *reversed(events)], rules)
