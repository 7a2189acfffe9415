"""JSON records as a table, whose columns are the dotted paths of their values."""

import itertools
import pickle
import tempfile
from collections.abc import Container, Iterator, Sequence
from functools import lru_cache
from typing import Any

from sagdb.errors import InputError
from sagdb.files import fhir, fhir_lists
from sagdb.files.cells import reach
from sagdb.files.columns import Field, inner_paths, is_list, plain, rank
from sagdb.files.json_stream import DEEPEST, TOO_DEEP, JsonStream
from sagdb.files.reading import SAMPLE, BadRow, Numbered, Reading, ReadOptions, RowError, Table, Unreadable

# Past this many columns, only those that a field could be are kept.
_MOST_COLUMNS = 100
_NESTED = Unreadable("it has an object or a list where text belongs")
_TEXT = {str}
_FHIR = "FHIR AuditEvent resources in JSON"


def _flatten(item: Any, prefix: str, into: dict[str, Any], columns: Container[str], depth: int = 1) -> None:
    if depth > DEEPEST:
        raise RowError(TOO_DEEP)
    for key, value in item.items() if isinstance(item, dict) else enumerate(item):
        path = f"{prefix}{key}"
        if isinstance(value, dict | list):
            if value and path in columns:
                into[path] = _NESTED
            _flatten(value, f"{path}.", into, columns, depth + 1)
        else:
            into[path] = "" if value is None else str(value).lower() if isinstance(value, bool) else value


def _paths(item: dict[str, Any], prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """The values of an object and of the objects in it, but not of those in its lists."""
    for key, value in item.items():
        if isinstance(value, dict) and depth < DEEPEST:
            yield from _paths(value, f"{prefix}{key}.", depth + 1)
        else:
            yield f"{prefix}{key}", value


class _Records:
    def __init__(self, fields: Sequence[Field], options: ReadOptions, reading: Reading) -> None:
        self._fields, self._options, self._reading = fields, options, reading
        self._is_list = is_list(fields)
        self._required = {field.name for field in fields if field.required or self._is_list}
        self._meanings = lru_cache(maxsize=4096)(self._meanings_of)
        self.header: list[str] = []
        self._columns: set[str] = set()
        self._has_paths = any("." in name for field in fields for name in field.given)
        self._bundle: fhir.Resources = {}
        self._noted = False

    def _meanings_of(self, path: str) -> frozenset[str]:
        """The fields that a path could be."""
        return frozenset(
            field.name
            for field in self._fields
            if (plain(path) in map(plain, field.given) if field.given else rank(field, path) is not None)
        )

    def _named(self, item: Any) -> set[str]:
        """The required fields that a record has."""
        if not isinstance(item, dict):
            return set()
        if fhir.resource_of(item):
            return self._required
        return {name for path, _ in _paths(item) for name in self._meanings(path)} & self._required

    def is_record(self, item: Any) -> bool:
        return len(named := self._named(item)) > 1 or "at" in named

    def wraps(self, item: dict[str, Any]) -> bool:
        """Whether an object is a wrapper around the records, and not a record itself.

        It is if it holds a list whose first item has a time, and at least as many of the required fields as the object
        has.
        """
        kinds = set(map(type, item.values()))
        if list not in kinds and dict not in kinds:
            return False
        if resource := fhir.resource_of(item):
            return bool(resource["resourceType"] == "Bundle")
        inner = [self._named(value[0]) for _, value in _paths(item) if isinstance(value, list) and value]
        if self._is_list:
            return any(len(named) > len(self._named(item)) for named in inner) and len(self._named(item)) < 2
        return any("at" in named and len(named) >= len(self._named(item)) for named in inner)

    def by_bundle(self, stream: JsonStream) -> Iterator[tuple[int, Any]]:
        """The records. A Bundle's events wait in a file until its end, since they may refer to its later entries."""
        with tempfile.SpooledTemporaryFile(1_000_000) as spool:
            waiting, wrapper = 0, 0

            def release() -> Iterator[tuple[int, Any]]:
                spool.seek(0)
                yield from (pickle.load(spool) for _ in range(waiting))
                spool.seek(0)
                self._bundle.clear()

            for line, item in stream.records():
                if stream.wrappers != wrapper:
                    yield from release()
                    waiting, wrapper = 0, stream.wrappers
                if isinstance(item, dict) and "resource" in item and (resource := fhir.resource_of(item)):
                    if resource["resourceType"] == "AuditEvent":
                        # As JSON text a record may nest deeper than pickle can follow.
                        try:
                            spool.write(pickle.dumps((line, item)))
                            waiting += 1
                        except RecursionError:
                            self._options.reject(BadRow(line, f"line {line} {TOO_DEEP}"))
                        continue
                    self._bundle.update(fhir.addresses(item, resource))
                yield line, item
            yield from release()

    def _event(self, line: int, event: dict[str, Any]) -> Iterator[tuple[int, dict[str, Any]]]:
        self._reading.layout, succeeded = _FHIR, fhir.succeeded(event)
        if succeeded is False:
            self._reading.left_out[fhir.FAILED].add(line)
            return
        if succeeded is None and not self._noted:
            self._noted = True
            self._options.note(
                f"line {line} has an outcome that FHIR does not define, and such events count as accesses; "
                "--include or --exclude with the outcome's path leaves out the failures"
            )
        for access in fhir.accesses(event, self._bundle):
            yield from self._flattened(line, access)

    def is_access(self, numbered: tuple[int, dict[str, Any]]) -> bool:
        """False for a line of the server's own log among its AuditEvents, which names nobody."""
        line, record = numbered
        if record.get("resourceType") == "AuditEvent" or self._named(record) - {"at"}:
            return True
        self._reading.left_out["no AuditEvent, and about nobody"].add(line)
        return False

    def with_paths(self, numbered: tuple[int, dict[str, Any]]) -> tuple[int, dict[str, Any]]:
        """The record, with the values that given paths reach in its texts that hold JSON."""
        record = numbered[1]
        if self._has_paths and (texts := [key for key, cell in record.items() if str(cell).startswith(("{", "["))]):
            for name, place in inner_paths(self._fields, texts).items():
                record.setdefault(name, reach(record[texts[place]], texts[place], name))
        return numbered

    def flat(self, records: Iterator[tuple[int, Any]]) -> Iterator[tuple[int, dict[str, Any]]]:
        for line, item in records:
            if not isinstance(item, dict):
                self._options.reject(BadRow(line, f"line {line} is not a JSON object"))
            elif set(map(type, item.values())) == _TEXT and "resourceType" not in item:
                yield line, item
            elif (resource := fhir.resource_of(item)) is None or not self._is_fhir(resource):
                yield from self._flattened(line, item)
            elif resource["resourceType"] == "AuditEvent":
                yield from self._event(line, resource)
            elif resource["resourceType"] in self._options.resources:
                yield from ((line, row) for row in fhir_lists.rows_of(resource))
            else:
                self._reading.left_out["a FHIR resource that is no AuditEvent"].add(line)

    def _is_fhir(self, resource: dict[str, Any]) -> bool:
        """Whether a record is a FHIR resource. `resourceType` does not prove it: a plain log may have that key too."""
        if resource["resourceType"] == "AuditEvent" and ("agent" in resource or "participant" in resource):
            return True
        own = {name for path, _ in _paths(resource) for name in self._meanings(path)}
        return not own >= self._required and ("id" in resource or "issue" in resource or not own)

    def _flattened(self, line: int, item: dict[str, Any]) -> Iterator[tuple[int, dict[str, Any]]]:
        flat: dict[str, Any] = {}
        try:
            _flatten(item, "", flat, self._columns)
        except RowError as error:
            self._options.reject(BadRow(line, f"line {line} {error}"))
        else:
            yield line, flat

    def admit(self, record: dict[str, Any]) -> None:
        for path in record:
            if path not in self._columns and (len(self.header) < _MOST_COLUMNS or self._meanings(path)):
                self._columns.add(path)
                self.header.append(path)

    def sample(self, records: Iterator[tuple[int, dict[str, Any]]]) -> list[tuple[int, dict[str, Any]]]:
        """The first records, from which the header is made anew."""
        self.header, self._columns, first = [], set(), []
        for line, record in itertools.islice(records, SAMPLE):
            self.admit(record)
            first.append((line, record))
        return first

    def rows(self, records: Iterator[tuple[int, dict[str, Any]]]) -> Iterator[Numbered]:
        header, columns, empty = self.header, self._columns, itertools.repeat("")
        for line, record in records:
            if not columns.issuperset(record):
                self.admit(record)
            yield line, list(map(record.get, header, empty))


def json_table(pieces: Iterator[str], fields: Sequence[Field], options: ReadOptions, reading: Reading) -> Table:
    reading.layout = "JSON"
    records = _Records(fields, options, reading)
    stream = JsonStream(pieces, options, reading, records.wraps, records.is_record)
    flat: Iterator[tuple[int, dict[str, Any]]] = map(records.with_paths, records.flat(records.by_bundle(stream)))
    first = records.sample(flat)
    if reading.layout == _FHIR:
        flat = filter(records.is_access, itertools.chain(first, flat))
        first = records.sample(flat)
    if not first and reading.left_out.keys() - {"comment"} and fhir.FAILED not in reading.left_out:
        raise InputError(f"the file holds no access; {reading.sentences([])[-1]}")
    rows = records.rows(itertools.chain(first, flat))
    return Table(records.header, first[0][0] if first else 0, rows, keyed=True)
