"""References that are no plain key: 'Patient/123', fields of JSON, arrays, and a record's type with its id."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from sagdb.discovery import documents, words
from sagdb.discovery.catalog import Column, Relation
from sagdb.discovery.joins import Join, as_text, comparable, quoted, shape
from sagdb.discovery.links import Schema, own_keys
from sagdb.discovery.probe import sample_of
from sagdb.discovery.references import Reference, Tracer

_PREFIXED = re.compile(r"(?:^|/)([A-Za-z]+[/:])([^/?]+)(?:/_history/[^/]+)?$")
_KINDS = {"type", "kind", "table", "class", "model", "entity", "resource", "typ", "tipo"}
_RECORDS = {"record", "row", "object", "entity", "resource", "res", "item", "target"}


def names_any_record(table: Relation) -> bool:
    """Whether its columns are those of a trail of changes to other tables: a time, a type, and a key of any row."""
    names = [set(words.words(name)) for name in table.columns]
    keyed = any(len(name) > 1 and name & words.KEYS and name <= _RECORDS | words.KEYS for name in names)
    return keyed and any(name & _KINDS for name in names) and any("timestamp" in c.type for c in table.readable)


def all_references(tracer: Tracer, table: Relation) -> list[Reference]:
    found = tracer.references(table)
    encoded = [*_in_columns(tracer, table), *_in_documents(tracer, table)]
    return sorted(found + encoded, key=lambda reference: (reference.clerical, bool(reference.join.origins)))


def _prefix(tracer: Tracer, values: Sequence[str]) -> tuple[str, str] | None:
    """The prefix, such as `Patient/`, after which values hold the party's key, and the evidence for that."""
    keys = defaultdict(list)
    for match in filter(None, map(_PREFIXED.search, values)):
        if set(words.words(match[1])) <= tracer.party.role | set(words.core(tracer.party.relation.name)):
            keys[match[1]].append(match[2])
    for prefix, found in keys.items():
        if evidence := tracer.schema.confirm(found, tracer.party.relation, tracer.party.key):
            return prefix, evidence
    return None


def _after(prefix: str, text: str) -> str:
    return f"substring({text} from '(?:^|/){prefix}([^/?]+)')"


def _in_columns(tracer: Tracer, table: Relation) -> Iterator[Reference]:
    party = tracer.party
    for column in table.readable:
        if column.family != "text" and not column.element:
            continue
        values, where = tracer.schema.probe.values(table, column.name) or [], f"{table.bare}.{column.sql}"
        if found := _prefix(tracer, values):
            reason = f"{where} holds the {party.alias}'s key after {found[0]} ({found[1]})"
            if column.element:
                key = _after(found[0], "item")
                every = f"array(select {key} from unnest({where}) items (item) where {key} is not null)"
                yield Reference(column, f"({every})[1]", "text", party.key, reason, every=every)
            else:
                yield Reference(column, _after(found[0], as_text(table.bare, column)), "text", party.key, reason)
        elif column.element and party.role & set(words.words(column.name)):
            evidence = tracer.schema.confirm(values, party.relation, party.key)
            if evidence or (not values and column.element == party.key.family):
                reason = f"{where} is an array of the {party.alias}s' keys ({evidence or 'by its name alone'})"
                yield Reference(column, f"{where}[1]", column.element, party.key, reason, every=where)


def _are_uuids(values: Sequence[str]) -> bool:
    """Uuids do not match by luck, so the name of their field does not matter."""
    return any(re.match(shape("uuid"), value) for value in values[:5])


def _in_documents(tracer: Tracer, table: Relation) -> Iterator[Reference]:
    party = tracer.party
    hints = party.role | ({"who"} if party.alias == "actor" else set())
    fields = documents.fields(tracer.schema.probe, table)
    for field in sorted(fields, key=lambda field: (not hints & set(field.words), -len(field.values))):
        document, path, where = field.document(table.bare), documents.json_path(field.path), f"{field} of {table.bare}"
        held = party.key
        if found := _prefix(tracer, field.values):
            wanted = quoted(f'{path} ? (@ like_regex "(^|/){found[0]}")')
            first = _after(found[0], f"jsonb_path_query_first({document}, {wanted}) #>> '{{}}'")
            each = _after(found[0], "item #>> '{}'")
            every = f"array(select {each} from jsonb_path_query({document}, {wanted}) items (item))"
            reason = f"{where} holds the {party.alias}'s key after {found[0]} ({found[1]})"
        elif (hints & set(field.words) and field.words[-1] in hints | words.KEYS) or _are_uuids(field.values):
            keys = [party.key, *(c for c in party.relation.readable if c.unique and c.family in ("text", "uuid"))]
            fits = ((c, tracer.schema.confirm(field.values, party.relation, c)) for c in keys)
            held, evidence = next((fit for fit in fits if fit[1]), (held, None))
            if not evidence or (held != party.key and None in field.path):
                continue
            first, reason = documents.first_text(document, field.path), f"{where} holds {held.sql} ({evidence})"
            every = f"array(select item #>> '{{}}' from jsonb_path_query({document}, {quoted(path)}) items (item))"
        else:
            continue
        every = every if None in field.path else ""
        yield Reference(field.column, first, "text", held, reason, every=every, in_document=True)


def _type_names(schema: Schema, table: Relation, kind: Column) -> dict[str, str]:
    """For a column that numbers the record types, each number's name, from the table that lists them."""
    said = _KINDS & set(words.words(kind.name))
    lists = [(link.target, link.pairs[0][1]) for link in schema.links(table) if link.column == kind]
    lists = lists or [(t, k) for t in schema.tables if said & set(words.words(t.name)[-1:]) for k in own_keys(t)]
    found: list[dict[str, str]] = []
    for listing, key in lists[:20]:
        for label in (c for c in listing.readable if c.family == "text" and key.readable):
            if any(schema.named(_table_words(v), table) for v in schema.probe.values(listing, label.name) or []):
                query = f"SELECT t.{key.sql}::text, t.{label.sql}::text FROM {sample_of(listing)} t"
                found.append({number: name for number, name in schema.probe.ask(query, listing) or [] if name})
    return max(found, key=lambda f: sum(bool(schema.named(_table_words(v), table)) for v in f.values()), default={})


def _table_words(label: str) -> tuple[str, ...]:
    return words.core(re.split(r"\\|::|\.", label)[-1])


def _typed_columns(schema: Schema, table: Relation) -> Iterator[tuple[Column, Column, dict[str, str]]]:
    """Pairs such as record_type and record_id, or table_name and row_id, with the names of numbered types."""
    linked = {link.column for link in table.declared}
    for kind in table.readable:
        name = words.words(kind.name)
        if not (kind.family or kind.type == "enum") or not (_KINDS & set(name) or kind in linked):
            continue
        shared = set(name) - {"type", "kind", "name", "class", "typ", "tipo"} - words.KEYS
        for key in (key for key in table.readable if key.family and key != kind and key not in linked):
            stem, said = set(words.stem(key.name)), words.words(key.name)
            generic = stem <= _RECORDS
            if stem == set(said) or (key.primary and key.unique) or said == ("id",):
                continue
            if (generic or stem <= shared or words.like_log(table.name)) and (
                names := _type_names(schema, table, kind)
            ):
                yield kind, key, names
            elif kind.family in ("text", None) and (stem <= shared or (generic and shared <= _KINDS)):
                yield kind, key, {}


def by_record_type(tracer: Tracer, table: Relation) -> Reference | None:
    """The subject of a row that names a record by its table and its id. Only labels that name a table are written."""
    party, schema = tracer.party, tracer.schema
    for kind, key, names in _typed_columns(schema, table):
        query = f"SELECT t.{kind.sql}::text, t.{key.sql}::text FROM {sample_of(table, 5000)} t"
        rows = [row for row in schema.probe.ask(query, table) or [] if None not in row]
        labels = Counter(label for label, _ in rows)
        branches, reached, value = [], [], f"{table.bare}.{key.sql}"
        for label in sorted(labels):
            name = _table_words(names.get(label, label))
            targets = [party.relation] if name and set(name) <= party.role else schema.named(name, table)
            for target in targets[:1]:
                own = [party.key] if target is party.relation else own_keys(target)
                ids = [found for other, found in rows if other == label]
                if not own or target is table or not schema.confirm(ids, target, own[0], least=0.5):
                    continue
                if target is party.relation:
                    result = value
                elif onward := [r for r in all_references(tracer, target) if not r.clerical]:
                    match = f"{target.bare}.{own[0].sql} = {comparable(value, key.family, own[0])}"
                    result = Join((target.sql,), (match,)).scalar(onward[0].key(party))
                else:
                    continue
                branches.append(f"when {quoted(label)} then {result}::text")
                reached.append(target.bare)
        if branches:
            reason = (
                f"{kind.sql} names a table and {key.sql} a row of it; {len(branches)} of the {len(labels)} sampled "
                f"record types lead to a subject ({', '.join(dict.fromkeys(reached))}). Any other type gives none"
            )
            return Reference(
                key, f"case {as_text(table.bare, kind)} {' '.join(branches)} end", "text", party.key, reason
            )
    return None
