"""Reading a list into the temporary table sagdb_listed, with one sound row for each key, spelled as it is stored."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any
from zoneinfo import ZoneInfo

from sagdb.compiler import lookups
from sagdb.compiler.host import literal
from sagdb.db.connection import Connection, column, value
from sagdb.files import BadRow, Reading, ReadOptions, TimeReader, open_log
from sagdb.files.choosing import text_of
from sagdb.files.inputs import Input
from sagdb.files.reading import RowError
from sagdb.importing.keys import LONGEST_FIELD, UNSTORABLE
from sagdb.lists import kinds
from sagdb.lists.cells import Cells, fields_of
from sagdb.lists.target import TIMES, Slot, Target


@dataclass(frozen=True)
class Staged:
    """The rows that are not `sound` hold only a key, so that a bad row does not make its person a leaver."""

    conn: Connection
    target: Target
    cells: Cells
    reading: Reading
    options: ReadOptions

    def set_aside(self, reason: str, source: str) -> None:
        """`source` is a query for the `line` of each bad row, and `reason` is SQL over its columns."""
        slots = [slot for slot in self.cells.slots if self.cells.place(slot) is not None]
        spelled = ", ".join(f"l.{slot.staged}::text" for slot in slots)
        with self.conn.cursor() as cursor:
            for line, why, *texts in cursor.stream(
                f"""UPDATE sagdb_listed l SET sound = false FROM ({source}) bad WHERE bad.line = l.line AND l.sound
                    RETURNING l.line, {reason}, {spelled}"""
            ):
                placed = {self.cells.place(slot): text or "" for slot, text in zip(slots, texts, strict=True)}
                cells = [placed.get(place, "") for place in range(len(self.reading.header))]
                self.options.reject(BadRow(line, f"line {line}: {why}", cells, self.reading.header))

    @property
    def same_key(self) -> str:
        """SQL that joins the table, as `host`, to a staged one, as `l`."""
        return " AND ".join(f"host.{key.column} = l.{key.staged}" for key in self.target.keys)


def _stored(conn: Connection, target: Target) -> Callable[[Collection[str]], Collection[str]]:
    def among(values: Collection[str]) -> list[str]:
        usable = literal_array(text for text in values if not UNSTORABLE.search(text))
        return column(
            conn, f"SELECT given FROM ({lookups.loosely(target, target.key, f'unnest({usable}) given')}) found"
        )

    return among


def literal_array(texts: Iterable[str]) -> str:
    return f"ARRAY[{', '.join(map(literal, texts))}]::text[]"


def _only_used(row: BadRow, reading: Reading, key: list[int]) -> BadRow:
    """A column that is not loaded is not kept aside either. In a misshapen row it could be anywhere."""
    used = {place for places in reading.places.values() for place in places}
    if len(used) == len(row.header):
        return row
    kept = used if len(row.cells) == len(row.header) else {0} & set(key)
    return replace(row, cells=[cell if place in kept else "" for place, cell in enumerate(row.cells)])


def _staged_type(slot: Slot) -> str:
    return "text" if slot.names_someone else "timestamptz[]" if slot.column.type in TIMES else slot.sql_type


def read(
    conn: Connection, target: Target, file: Input, given: Mapping[str, tuple[str, ...]], times: TimeReader,
    zones: tuple[str, str | None], options: ReadOptions,
) -> Staged:  # fmt: skip
    """`zones` are the site's own and the one that was given for this file."""
    fields = fields_of(target, given)
    wanted = [replace(field, known=_stored(conn, target)) if kind == "key" else field for _, kind, field in fields]
    bad: list[BadRow] = []
    remarks: list[str] = []
    resources = kinds.RESOURCES.get(target.role or "", ("Patient", "Practitioner"))
    own = replace(options, member=file.member, note=remarks.append, reject=bad.append, resources=resources)
    with open_log(file.path, wanted, own) as log, conn.cursor() as cursor:
        reading = log.reading
        times.settle_zone(reading, zones[1])
        now = value(conn, "SELECT sagdb.now()").astimezone(ZoneInfo(zones[0]))
        cells, key = Cells(target, fields, reading, log.sample, times, now), reading.places[wanted[0].name]
        columns = ", ".join(f"{slot.staged} {_staged_type(slot)}" for slot in cells.slots)
        conn.execute(f"CREATE TEMP TABLE sagdb_listed (line bigint, sound boolean, last_day date, {columns})")
        with cursor.copy("COPY sagdb_listed FROM STDIN") as copy:

            def pass_on_bad_rows() -> None:
                for row in bad:
                    options.reject(_only_used(row, reading, key))
                    text = text_of(str(row.cells[key[0]])) if key and key[0] < len(row.cells) else ""
                    if len(text) < LONGEST_FIELD and not UNSTORABLE.search(text):
                        keys: list[Any] = [text if slot.kind == "key" else None for slot in cells.slots]
                        copy.write_row([row.line, False, None, *keys])
                bad.clear()

            for line, values, whole in log.rows():
                try:
                    if isinstance(row := cells.row(line, values), str):
                        reading.left_out[row].add(line)
                    else:
                        copy.write_row([line, True, *row])
                except RowError as error:
                    bad.append(BadRow(line, str(error), whole, reading.header))
                if bad:
                    pass_on_bad_rows()
            pass_on_bad_rows()
    layout, _, left_out = reading.sentences([])
    taken = ", ".join(
        f"{name} = {reading.named(field.name)}" for name, _, field in fields if reading.places[field.name]
    )
    remarks += ["the last names are taken from whole names"] * cells.whole_in_last
    turn = "whole names are read with the given name first; --column last_first=HEADER reads them the other way"
    remarks += [turn] * cells.has_unmarked_names
    for sentence in (layout, f"columns: {taken}", left_out, *remarks):
        options.note(sentence)
    if timed := [slot for slot in cells.slots if slot.column.type in TIMES]:
        order, zone = 1 + times.month_first(), literal(zones[0])
        local = {slot.staged: f" AT TIME ZONE {zone}" * (slot.column.type != "timestamptz") for slot in timed}
        changes = (f"ALTER {s.staged} TYPE {s.sql_type} USING {s.staged}[{order}]{local[s.staged]}" for s in timed)
        conn.execute(f"ALTER TABLE sagdb_listed {', '.join(changes)}")
        for sentence in times.sentences():
            options.note(sentence)
    conn.execute("ANALYZE sagdb_listed")
    return Staged(conn, target, cells, reading, options)
