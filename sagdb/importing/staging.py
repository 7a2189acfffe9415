"""Reading one file into a temporary table, resolving its keys, and saying what was understood."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from sagdb.compiler.rules import Screen, Source
from sagdb.db.connection import Connection, value
from sagdb.errors import InputError
from sagdb.files import BadRow, Field, Reading, ReadOptions, TimeReader, open_log
from sagdb.files.fhir import FAILED
from sagdb.files.gaps import widest_gap
from sagdb.files.inputs import Input
from sagdb.files.reading import NULLS
from sagdb.importing import keys, matching, queries, rows
from sagdb.importing.choices import Choices
from sagdb.importing.fields import access_fields
from sagdb.importing.filters import RowFilter, outcome_notes
from sagdb.importing.loading import Batch
from sagdb.importing.matching import Lookup

_NAMES = ("actor", "subject", "at", "action")
_NOTED_GAP = 31
_CLOCK_ERROR = timedelta(minutes=5)


def _doubtful_row(reading: Reading, lookup: Lookup, found: tuple[object, ...]) -> BadRow:
    """A staged row whose value fits several keys, with its fields back in their columns."""
    line, given, fits, *fields = found
    cells = [""] * len(reading.header)
    for name, field in zip(_NAMES, fields, strict=True):
        for place in reading.places[name][:1]:
            cells[place] = str(field or "").removeprefix(matching.KEY_MARK)
    assert isinstance(line, int) and isinstance(fits, list)
    reason = f"line {line}: the {lookup.role} {given!r} is ambiguous, as it fits several keys: {', '.join(fits)}"
    return BadRow(line, reason, cells, reading.header)


def _resolve(
    conn: Connection, lookups: list[Lookup], reading: Reading, at: str, force: bool, options: ReadOptions
) -> None:
    kinds: set[str] = set()
    resolved: set[str] = set()
    for lookup in lookups:
        tallies = matching.match_staged(conn, lookup, NULLS)
        if "several" in tallies:
            for found in matching.remove_doubtful(conn, lookup, at):
                options.reject(_doubtful_row(reading, lookup, found))
        # A column that has both ids and identifiers is accounted for in two parts, and one of them may be empty.
        is_part = sum(other.role == lookup.role for other in lookups) > 1
        if tallies or not is_part:
            excused = force or (lookup.marked and lookup.role in resolved)
            for sentence in keys.account(lookup, tallies, reading.named(lookup.role), excused):
                options.note(sentence)
        resolved |= {lookup.role} if tallies.keys() & {"known", "mended"} else set()
        if (
            lookup.marked
            or not lookup.direct
            or any(given for kind in tallies.keys() & {"mended", "empty"} for given, *_ in tallies[kind].sample)
        ):
            matching.write_keys(conn, lookup)
        kinds |= tallies.keys()
    if kinds == {"empty"} and not force:
        raise InputError("every actor and subject is empty; name their columns with --actor and --subject, or --force")


def _tell_times(conn: Connection, source: Source, zone: ZoneInfo, now: datetime, note: Callable[[str], object]) -> None:
    if not (days := queries.days(conn, source)):
        note("there is no row to import")
        return
    first, last = (moment.astimezone(zone).isoformat(" ", "seconds") for moment in (days[0][0], days[-1][1]))
    note(f"times: from {first} to {last}")
    if days[-1][1] > now + _CLOCK_ERROR:
        note(f"the last time is {(days[-1][1] - now) / timedelta(hours=1):.1f} hours in the future; check --timezone")
    if (gap := widest_gap(days)).days > _NOTED_GAP:
        note(f"{gap.sentence}; check that date")


def stage_file(
    conn: Connection, screen: Screen, file: Input, choices: Choices, options: ReadOptions, *, live: bool = False
) -> Batch:
    """Bad rows go to `options.reject`, and sentences to `options.note`."""
    now, zone = value(conn, "SELECT sagdb.now()"), screen.config.cycle.timezone
    times = TimeReader(zone, choices.date_order, options.time_format, now, recent=live)
    lookups = [
        keys.lookup_for("actor", screen.actors, choices.actor_by),
        keys.lookup_for("subject", screen.subjects, choices.subject_by),
    ]
    host, wanted, keep = keys.Keys(conn, screen, choices.force), RowFilter(choices), list(dict.fromkeys(choices.keep))
    fields = access_fields(screen, choices.columns, lookups, host.known)
    fields += [Field(f"keep {name}", (name,), required=False) for name in keep] + wanted.fields
    remarks: list[str] = []
    with open_log(file.path, fields, replace(options, member=file.member, note=remarks.append)) as log:
        reading = log.reading
        times.settle_zone(reading, choices.timezone)
        used = [place for name in _NAMES for place in reading.places[name]]
        if set(reading.places["actor"]) & set(reading.places["subject"]):
            raise InputError(f"{reading.named('actor')} cannot be both actor and subject; give --actor and --subject")
        namings = []
        for lookup, field, by in zip(lookups, fields[1:3], (choices.actor_by, choices.subject_by), strict=True):
            places = reading.places[lookup.role]
            namings.append(host.naming(lookup, by is not None, set(log.sample.column(places[0]) if places else ())))
            if by is None and places:
                host.check_column(lookup, field, log.sample, places[0], used, namings[-1].bare)
        if not reading.layout.startswith("FHIR"):
            tested = [place for field in wanted.fields for place in reading.places[field.name]]
            remarks += outcome_notes(log.sample, used + tested)
        integers = [lookup.by.family == "integer" for lookup in lookups]
        queries.stage_numbered(conn, rows.accesses(log, times, now, integers, keep, wanted, options.reject, namings))
    for lookup, naming in list(zip(lookups, namings, strict=True)):
        remarks += naming.sentences()
        lookups += [replace(lookup, by=lookup.party.key, marked=True)] if naming.has_keys else []
    for sentence in [*reading.sentences([*_NAMES, *(f"keep {name}" for name in keep)]), *times.sentences(), *remarks]:
        options.note(sentence)
    source = queries.staged_source(times.month_first())
    with conn.transaction():
        screen.enter(conn)
        _resolve(conn, lookups, reading, source.at, choices.force, options)
        _tell_times(conn, source, ZoneInfo(zone), now, options.note)
    filtered = sum(lines.count for kind, lines in reading.left_out.items() if kind in (rows.FILTERED, FAILED))
    columns = {lookup.role: lookup.by.name for lookup in lookups if not lookup.direct}
    return Batch(source, file.origin, bool(reading.places["action"]), options.note, filtered, looked_up_in=columns)
