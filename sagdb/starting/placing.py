"""Telling which files hold the staff, the patients, the visits and the log."""

import glob
import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import Path

from sagdb.errors import InputError
from sagdb.feeds.folder import File, matching
from sagdb.files.columns import called
from sagdb.starting.samples import Export, sampled

ROLES = ("staff", "patients", "visits", "log")
_NEEDED = {"log": "an access log, with a user, a patient and a time", "staff": "the staff", "patients": "the patients"}
CHANGES = re.compile("(?i)change|delta|new|update")
"""In the name of a list that does not have everyone."""
_CLEAR = 0.3
_MONTHS = r"jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|(?:sep|oct|nov|dec)(?:\w*ber)?"
_DAYS = "(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?"
_VARYING = re.compile(rf"(?i)[-_. (]*(?:(?:\d++T?|(?<![a-z])(?:{_MONTHS}|{_DAYS})(?![a-z]))[-_ )]*+)+")


@dataclass(frozen=True)
class Wishes:
    """What the user has told the first run."""

    files: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By role."""
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Headers by role and column, such as log.actor."""
    budget: float | None = None
    timezone: str | None = None
    date_order: str | None = None

    def columns_of(self, role: str) -> dict[str, tuple[str, ...]]:
        return {name.partition(".")[2]: given for name, given in self.columns.items() if name.startswith(f"{role}.")}


@dataclass
class Placed:
    exports: dict[str, list[Export]]
    """By role, the oldest first."""
    found: dict[Export, Mapping[int, set[str]]]
    """By a list's columns, the values of the log and the visits that are in each."""
    left_out: list[File]

    def patterns(self, role: str) -> dict[str, Export]:
        """Patterns that will fit tomorrow's files too, each with its newest file that has rows."""
        others = [each.file for other in ROLES if other != role for each in self.exports[other]] + self.left_out
        filled_last = sorted(self.exports[role], key=lambda each: bool(each.sample.rows))
        return {pattern_for(export.file, others): export for export in filled_last}

    def days_apart(self, role: str, pattern: str) -> int | None:
        names = {each.file.day for each in self.exports[role] if fnmatchcase(each.file.name, pattern)}
        with suppress(ValueError):
            days = sorted(map(date.fromisoformat, filter(None, names)))
            return min(31, max((b - a).days for a, b in pairwise(days))) if len(days) > 2 else None
        return None


def pattern_for(file: File, others: Sequence[File] = ()) -> str:
    """The widest pattern that fits none of the other files."""
    outside, name = os.path.split(file.name) if os.path.isabs(file.name) else ("", file.name)
    forms = [re.sub(r"(?i)(?:\.[a-z]{2,6}){1,2}$", "", name) + "0", *[name] * file.is_numbered]
    patterns = (os.path.join(glob.escape(outside), "*".join(map(glob.escape, _VARYING.split(each)))) for each in forms)
    alone = (each for each in patterns if not any(fnmatchcase(other.name.lower(), each.lower()) for other in others))
    return next(alone, glob.escape(file.name))


def named_file(folder: Path, role: str, name: str) -> File:
    path = folder / name if (folder / name).is_file() else Path(name)
    path = path.parent.resolve() / path.name
    within = path.relative_to(folder.resolve()) if path.is_relative_to(folder.resolve()) else path
    for file in matching(folder, glob.escape(str(within))):
        return file
    raise InputError(f"--{role} {name} is no file, here or in {folder}; check its name")


def people_named(export: Export, side: str, told: Mapping[str, tuple[str, ...]]) -> list[int]:
    """The columns of a log or of visits that could name an actor, or a subject."""
    given = told.get(side) or told.get({"actor": "staff_id", "subject": "patient_id"}[side])
    return called(given[0], export.header) if given else export.naming(side)


def _kinds_among(exports: list[Export]) -> list[str]:
    """A file of each kind. Those of one kind share their header, or their name but for its date."""
    kinds: list[Export] = []
    for export in exports:
        if all(each.header != export.header and pattern_for(each.file) != pattern_for(export.file) for each in kinds):
            kinds.append(export)
    return [each.file.name for each in kinds]


def _place_events(unplaced: list[Export], exports: dict[str, list[Export]]) -> None:
    is_told = {role: bool(exports[role]) for role in ("log", "visits")}
    events = [each for each in unplaced if each.has_events]
    has_log = is_told["log"] or any(each.like_visits <= -_CLEAR for each in events)
    for export in events:
        leaning, name = export.like_visits, export.file.name
        role = "visits" if leaning > 0 else "log"
        if abs(leaning) < _CLEAR:
            if has_log:
                continue
            if not is_told["visits"] and len({pattern_for(each.file) for each in events}) > 1:
                raise InputError(f"{name} could be an access log or a list of visits; give --log or --visits {name}")
            role = "log"
        if not is_told[role]:
            exports[role].append(export)
            unplaced.remove(export)
    # Orders and claims name a doctor, a patient and a time too, and must not pass for visits.
    if not is_told["visits"] and len(names := _kinds_among(exports["visits"])) > 1:
        raise InputError(f"the visits could be in {' or '.join(names)}; name each such file with --visits")


def _leanings(lists: list[Export], placed: Placed, wishes: Wishes) -> dict[Export, float]:
    """Above 0 for staff, and below for patients: by whose keys the log has, and by the header."""
    exports = placed.exports
    events = [(export, wishes.columns_of(role)) for role in ("log", "visits") for export in exports[role][-5:]]
    actors, subjects = (
        [set(export.values(place)) for export, told in events for place in people_named(export, side, told)]
        for side in ("actor", "subject")
    )
    wanted, leanings = set[str]().union(*actors, *subjects), {}
    for export in [*exports["staff"], *exports["patients"], *lists]:
        found = placed.found[export] = export.found(wanted)
        actor, subject = (
            max((len(seen & values) / len(values) for values in side if values for seen in found.values()), default=0)
            for side in (actors, subjects)
        )
        if export in lists and max(actor, subject, abs(export.like_staff)) > _CLEAR:
            leanings[export] = 2 * (actor - subject) + export.like_staff
    return leanings


def _place_lists(unplaced: list[Export], placed: Placed, wishes: Wishes) -> None:
    groups: dict[tuple[str, ...], list[Export]] = {}
    for export in unplaced:
        if not export.has_events and export.identifiers and (export.has_people or CHANGES.search(export.file.name)):
            kind = (pattern_for(export.file), *export.header) if export.file.is_numbered else (export.file.name,)
            groups.setdefault(kind, []).append(export)
    largest = {max(reversed(group), key=lambda each: each.file.size): group for group in groups.values()}
    leanings = _leanings(list(largest), placed, wishes)
    open_roles = [role for role in ("staff", "patients") if not placed.exports[role]]
    if len(leanings) == 2 == len(open_roles) and max(leanings.values()) - min(leanings.values()) > 2 * _CLEAR:
        middle = sum(leanings.values()) / 2
        leanings = {export: leaning - middle for export, leaning in leanings.items()}
    for export, leaning in leanings.items():
        role, name = "staff" if leaning > 0 else "patients", export.file.name
        if len(leanings) == 1 == len(open_roles):
            role = open_roles[0]
        elif abs(leaning) < _CLEAR and open_roles:
            raise InputError(f"{name} could hold staff or patients; give --staff or --patients {name}")
        if role in open_roles:
            placed.exports[role] += largest[export]
            unplaced[:] = [each for each in unplaced if each not in largest[export]]
    # A list of next of kin has record numbers, names and addresses too, and must not overwrite the patients'.
    for role in open_roles:
        whole = [each for each in placed.exports[role] if not CHANGES.search(each.file.name)]
        if len(names := _kinds_among(whole)) > 1:
            raise InputError(f"the {role} could be in {' or '.join(names)}; name each such file with --{role}")


def place(folder: Path, home: Path, wishes: Wishes, say: Callable[[str], object]) -> Placed:
    for name in wishes.columns:
        if not re.fullmatch(rf"(?:{'|'.join(ROLES)})\.[a-z_]+", name):
            raise InputError(f"--column {name} must be staff, patients, visits or log, a dot and a column's name")
    placed = Placed({role: [] for role in ROLES}, {}, [])
    told = {named_file(folder, role, name): role for role, names in wishes.files.items() for name in names}
    own = [home.resolve() / name for name in ("database", "set-aside", "bin", "sagdb.toml.new")]
    files = [each for each in matching(folder, "**/*") if not any(map(each.path.absolute().is_relative_to, own))]
    unplaced, reasons = list[Export](), {}
    for file in sorted({*told, *files}, key=lambda file: file.order):
        # The other nights' files of one that was named are of its kind.
        alike = {role for one, role in told.items() if one.is_numbered and pattern_for(one) == pattern_for(file)}
        role = told.get(file) or (alike.pop() if len(alike) == 1 else None)
        try:
            export = sampled(file, wishes.columns_of(role or ""))
        except InputError as error:
            if file in told:
                raise InputError(f"{file.name}: {error}") from None
            reasons[file] = f"it cannot be read as a table ({error})"
            continue
        (placed.exports[role] if role else unplaced).append(export)
    _place_events(unplaced, placed.exports)
    _place_lists(unplaced, placed, wishes)
    reasons |= {export.file: "it is not plainly one of the four kinds" for export in unplaced}
    # A night's file that is empty or broken belongs to its feed, which reports it.
    known = {pattern_for(each.file) for exports in placed.exports.values() for each in exports if each.file.is_numbered}
    placed.left_out = [file for file in reasons if pattern_for(file) not in known]
    for file in placed.left_out[:20]:
        say(f"Left out {file.name}: {reasons[file]}. --staff, --patients, --visits or --log would place it.")
    if len(placed.left_out) > 20:
        say(f"Left out {len(placed.left_out) - 20} more files.")
    for role, what in _NEEDED.items():
        if not placed.exports[role]:
            columns = ", and its columns with --column log.actor=HEADER, log.subject and log.at" * (role == "log")
            raise InputError(f"no file in {folder} seems to hold {what}; name it with --{role} FILE{columns}")
    return placed
