"""The fields of JSON columns, such as FHIR resources, as sampled documents show them."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from sagdb.discovery import words
from sagdb.discovery.catalog import Column, Relation
from sagdb.discovery.joins import quoted
from sagdb.discovery.probe import Probe, sample_of

_DOCUMENTS = 100
_DEPTH = 7
_BYTES = 50_000
# Other keys, such as numbers and uuids, may be data, which must stay out of the file.
_NAME = re.compile(r"[^\W\d](?:[^\W\d]|[ -]){0,40}\d?")

Path = tuple[str | None, ...]
"""Keys into a document. None stands for the elements of an array."""

# What FHIR says that a resource about a person holds, for a table that has no rows to learn from.
_FHIR: list[Path] = [
    ("name", None, "family"),
    ("name", None, "given", None),
    ("address", None, "line", None),
    ("address", None, "postalCode"),
]


@dataclass(frozen=True)
class Field:
    column: Column
    path: Path
    values: tuple[str, ...]

    @property
    def words(self) -> tuple[str, ...]:
        return tuple(word for key in self.path if key for word in words.words(key))

    def __str__(self) -> str:
        return f"{'.'.join(filter(None, self.path))} in {self.column.sql}"

    def document(self, alias: str) -> str:
        """SQL for the whole document, which is NULL where the column holds no valid one."""
        value = f"{alias}.{self.column.sql}"
        if self.column.type == "jsonb":
            return value
        if self.column.type == "json":
            return f"(case when strpos({value}::text, chr(92) || 'u0000') = 0 then {value}::jsonb end)"
        return f"(case when pg_input_is_valid({value}, 'jsonb') then {value}::jsonb end)"


def json_path(path: Path) -> str:
    steps = ("[*]" if k is None else "." + (k if k.isascii() and k.isalpha() else json.dumps(k)) for k in path)
    return "$" + "".join(steps)


def first_text(document: str, path: Path) -> str:
    """SQL for the text at the path, taking the first element of each array."""
    keys = ("0" if k is None else k if k.isalnum() else json.dumps(k, ensure_ascii=False) for k in path)
    return f"({document} #>> {quoted('{' + ','.join(keys) + '}')})"


def _leaves(node: object, path: Path) -> Iterator[tuple[Path, str]]:
    if len(path) > _DEPTH:
        return
    if isinstance(node, dict):
        for key, item in node.items():
            yield from _leaves(item, (*path, key)) if _NAME.fullmatch(key) else ()
    elif isinstance(node, list):
        for item in node[:20]:
            yield from _leaves(item, (*path, None))
    elif node is not None and path:
        yield path, str(node)


def _holds_documents(probe: Probe, relation: Relation, column: Column) -> bool:
    if column.type in ("json", "jsonb"):
        return True
    if column.family != "text" or not {"content", "resource", "json", "body", "data"} & set(words.words(column.name)):
        return False
    values = probe.values(relation, column.name)
    if not values or not all(value.lstrip().startswith("{") for value in values[:10]):
        return False
    if probe.conn.info.server_version < 160000:
        probe.miss(f"{relation.sql}.{column.sql}", "JSON kept as text has no safe cast before PostgreSQL 16")
        return False
    return True


_KNOWN: WeakKeyDictionary[Probe, dict[Relation, list[Field]]] = WeakKeyDictionary()


def fields(probe: Probe, relation: Relation) -> list[Field]:
    known = _KNOWN.setdefault(probe, {})
    if relation not in known:
        known[relation] = _sampled(probe, relation)
    return known[relation]


def _sampled(probe: Probe, relation: Relation) -> list[Field]:
    found = []
    for column in relation.readable:
        if not _holds_documents(probe, relation, column):
            continue
        document = Field(column, (), ()).document("t")
        small = f"pg_column_size(t.{column.sql}) < {_BYTES}"
        rows = probe.ask(f"SELECT {document} FROM {sample_of(relation, _DOCUMENTS)} t WHERE {small}", relation)
        seen: dict[Path, list[str]] = defaultdict(list)
        for (node,) in rows or []:
            for path, value in _leaves(node, ()):
                seen[path].append(value)
        if not rows and "resource" in words.words(column.name):
            seen.update({path: [] for path in _FHIR})
        found += [Field(column, path, tuple(values)) for path, values in seen.items()]
    return found
