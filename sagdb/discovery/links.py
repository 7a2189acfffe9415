"""How tables refer to each other: by foreign keys or, without one, by names that sampled values confirm."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from sagdb.discovery import words
from sagdb.discovery.catalog import Column, Link, Relation
from sagdb.discovery.joins import comparable, quoted, shape
from sagdb.discovery.probe import Probe, sample_of

_TRIED = 60
_ENOUGH = 0.7


class Schema:
    def __init__(self, relations: list[Relation], probe: Probe) -> None:
        self.relations, self.probe = relations, probe
        self.tables = [relation for relation in relations if relation.is_table and not relation.child]
        self._links: dict[Relation, list[Link]] = {}
        self._chosen: dict[Relation, Column] = {}
        self._named: dict[str, list[Relation]] = defaultdict(list)
        self._keyed: dict[tuple[str, ...], list[Relation]] = defaultdict(list)
        for table in self.tables:
            core = words.core(table.name)
            for name in {"".join(core), "".join(core[1:]), "".join(words.words(table.name))} - {""}:
                self._named[name].append(table)
            for key in own_keys(table):
                if words.stem(key.name):
                    self._keyed[words.words(key.name)].append(table)

    def named(self, name: Sequence[str], near: Relation) -> list[Relation]:
        """The tables that go by these words, with or without a prefix; the likeliest first."""
        compact = "".join(name)
        found = self._named.get(compact, [])
        return sorted(found, key=lambda t: ("".join(words.core(t.name)) != compact, t.schema != near.schema))

    def prefer(self, relation: Relation, key: Column) -> None:
        """Where names do not say which of the table's keys a column holds, try this one first."""
        self._chosen[relation] = key
        if key not in own_keys(relation):
            self._links.clear()

    def by_uuid(self, source: Relation, target: Relation) -> list[Link]:
        """Links from a table that serves several others. Uuids do not match by luck, so no name is needed."""
        found = []
        for key in (key for key in own_keys(target) if key.family == "uuid"):
            for column in (column for column in source.readable if column.family == "uuid"):
                if evidence := self.confirm(self.probe.values(target, key.name), source, column, least=0.3):
                    found.append(Link(source, target, ((column, key),), f"by uuids; {evidence}"))
        return found

    def links(self, source: Relation) -> list[Link]:
        if source not in self._links:
            taken = {column for link in source.declared for column, _ in link.pairs}
            free = [column for column in source.readable if column.family and column not in taken]
            self._links[source] = source.declared + [link for c in free if (link := self._infer(source, c))]
        return self._links[source]

    def _targets(self, source: Relation, column: Column) -> list[tuple[Relation, Column]]:
        """The keys that the column's name suggests."""
        stem, name = words.stem(column.name), words.words(column.name)
        if column.family == "text" and stem == name and source.meaning(column):
            return []
        if column.primary and column.unique and stem == words.core(source.name):
            return []
        tables = self.named(stem, source)
        if stem != name:
            tables += self._keyed.get(name, []) + self.named(stem[-1:], source)
        found = []
        for table in dict.fromkeys(tables):
            namesakes = [c for c in table.readable if c.family and words.words(c.name) == name and name != stem]
            keys = [*namesakes, *filter(None, [self._chosen.get(table)]), *own_keys(table)]
            keys += [c for c in table.readable if c.unique and c.family == column.family in ("text", "uuid")]
            found += [(table, key) for key in dict.fromkeys(keys) if table is not source]
        return found[:8]

    def _infer(self, source: Relation, column: Column) -> Link | None:
        found: dict[Relation, Link] = {}
        for target, key in self._targets(source, column):
            values = self.probe.values(source, column.name)
            named_as_key = words.stem(column.name) != words.words(column.name)
            if values == [] and named_as_key and column.family == key.family:
                evidence = "by its name alone, as it holds no values yet"
                found.setdefault(target, Link(source, target, ((column, key),), evidence))
            elif target not in found and (shown := self.confirm(values, target, key)):
                found[target] = Link(source, target, ((column, key),), f"by its name, and {shown}")
        if len(found) < 2:
            return next(iter(found.values()), None)
        best, *rivals = sorted(found.values(), key=self._fit, reverse=True)
        return replace(best, evidence=f"{best.evidence}; {' or '.join(r.target.bare for r in rivals)} would fit too")

    def _fit(self, link: Link) -> tuple[float, bool, bool, bool]:
        """The share of rows that it resolves, whether the two rows agree on another key, and how near the names are."""
        source, target, ((column, key),) = link.source, link.target, link.pairs
        twins = [
            f"avg((t.{c.sql}::text = s.{c.sql}::text)::int)"
            for c in target.readable
            if c.family and c != key and c.name in source.columns and source.columns[c.name].readable
            if words.stem(c.name) not in ((), words.words(c.name))
        ]
        query = f"""SELECT count(t.{key.sql})::float8 / greatest(count(*), 1), greatest({", ".join(["0", *twins])})
                    FROM {sample_of(source)} s LEFT JOIN {target.sql} t
                      ON t.{key.sql} = {comparable(f"s.{column.sql}", column.family, key)}"""
        ((share, agreement),) = self.probe.ask(query, f"{source.sql}.{column.sql}") or [(0, 0)]
        kin = set(words.core(source.name)) & set(words.core(target.name)) - set(words.stem(column.name))
        return round(min(share, 1), 1), agreement > 0.9, words.core(target.name) == words.stem(column.name), bool(kin)

    def is_one_to_one(self, relation: Relation, column: Column) -> bool:
        """Whether the column is unique, or has sampled values of which hardly any repeat."""
        values = [] if column.unique else self.probe.values(relation, column.name) or []
        return column.unique or len(set(values)) > 0.9 * len(values)

    def confirm(
        self, values: Sequence[str] | None, target: Relation, key: Column, least: float = _ENOUGH
    ) -> str | None:
        """Evidence in words, if enough of the values are in that column."""
        distinct = list(dict.fromkeys(values or []))
        tried = distinct[:: max(1, len(distinct) // _TRIED)][:_TRIED]
        fitting = [value for value in tried if re.match(shape(key.family), value)]
        if not fitting or len(fitting) < least * len(tried):
            return None
        cast = {"integer": "bigint"}.get(key.family or "", key.family)
        wanted = f"ARRAY[{', '.join(map(quoted, fitting))}]::{cast}[]"
        query = f"SELECT count(DISTINCT t.{key.sql}) FROM {target.sql} t WHERE t.{key.sql} = ANY ({wanted})"
        # Without an index, blame a timeout on this column alone, so that the table's other columns are still tried.
        found = self.probe.ask(query, target if key.indexed else f"{target.sql}.{key.sql}")
        if not found or found[0][0] < least * len(tried):
            return None
        return f"{found[0][0]} of {len(tried)} sampled values are there"

    def lineage(self, relation: Relation, column: Column) -> list[tuple[Relation, Column]]:
        """The column, and every column whose values it holds by a chain of links."""
        found = [(relation, column)]
        for table, own in found:
            for link in self.links(table):
                found += [(link.target, b) for a, b in link.pairs if a == own and (link.target, b) not in found]
        return found


def own_keys(relation: Relation) -> list[Column]:
    """The columns that may name one of its rows: a primary key, or else `id` or the like."""
    keys = [column for column in relation.readable if column.family]
    core = words.core(relation.name)
    named = [c for c in keys if words.KEYS & set(words.words(c.name)) and words.stem(c.name) in (core, core[-1:])]
    plain = [column for column in keys if words.words(column.name) == ("id",)]
    return [column for column in keys if column.primary and column.unique] or plain or named[:1]
