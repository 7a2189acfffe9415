"""Where a person's details are kept: in their own row, or in rows and documents that belong to it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from sagdb.discovery import documents, words
from sagdb.discovery.catalog import SHOWN, Column, Link, Relation
from sagdb.discovery.joins import Join, as_text, follow, quoted
from sagdb.discovery.links import Schema

_HOPS = 3
_NUMBERS = ("int2", "int4", "int8", "numeric", "float4", "float8")


@dataclass(frozen=True)
class Cell:
    """One value of a place."""

    label: str
    text: str
    """SQL for it as text."""
    kind: str = "text"
    """`text`, `number`, `bool` or `other`."""
    raw: str = ""
    """SQL for it in its own type, if it is a column."""
    column: Column | None = None


@dataclass
class Place:
    relation: Relation
    alias: str
    join: Join = field(default_factory=Join)
    route: tuple[Link, ...] = ()
    cells: dict[str, list[Cell]] = field(default_factory=lambda: defaultdict(list))
    """By what they hold, as `words.meaning` names it."""

    def texts(self, meaning: str) -> list[Cell]:
        return [cell for cell in self.cells[meaning] if cell.kind == "text"]

    def describe(self, *cells: Cell) -> str:
        where = f"{' and '.join(cell.label for cell in cells)} of {self.relation.bare}"
        return f"{where}, where {' and '.join(map(str, self.route))}" if self.route else where


def places(
    schema: Schema, relation: Relation, key: Column, alias: str, role: frozenset[str], prefix: str
) -> list[Place]:
    """The nearest first. SQL calls the person's row `alias`, and numbers the other rows after `prefix`.

    `role` holds the words for such people.
    """
    found = [Place(relation, alias)]
    for place in found:
        if len(place.route) < _HOPS:
            for link, backwards in _belonging(schema, place, key, role):
                other, name = link.source if backwards else link.target, f"{prefix}{len(found)}"
                if link.readable and all(other is not known.relation for known in found):
                    join = place.join + follow(link, place.alias, name, backwards=backwards)
                    found.append(Place(other, name, join, (*place.route, link)))
    return [each for n, place in enumerate(found) for each in _filled(schema, place, f"{prefix}{n}")]


def _is_personal(link: Link) -> bool:
    """Whether a link leads to the person's own details, and not to a relative's or a clerk's."""
    return not set(words.words(link.column.name)) & (words.CLERICAL | words.OTHERS)


def _belonging(schema: Schema, place: Place, key: Column, role: frozenset[str]) -> Iterator[tuple[Link, bool]]:
    here = place.relation
    homes = words.HOMES | ({"location"} if role is words.SUBJECTS else set())
    for link in filter(_is_personal, schema.links(here)):
        core, own = words.core(link.target.name), set(words.stem(link.column.name))
        same_person = not own or bool(own & (words.PEOPLE | role | words.DETAILS | set(core)))
        if own - words.PEOPLE - role - words.DETAILS - set(core) and schema.probe.values(here, link.column.name):
            # A column such as reporting_person_id, whose values repeat, is about somebody else.
            same_person = same_person and schema.is_one_to_one(here, link.column)
        if link.evidence == SHOWN:
            if link.column == key and link.pairs[0][1].unique:
                yield link, False
        elif (
            (core and core[-1] in words.PEOPLE | role | words.DETAILS and same_person)
            or (homes & {*core, *own} and not words.OTHERS & set(core))
            or (link.column == key and not place.route)
        ):
            yield link, False
    if set(words.core(here.name)) & homes:
        return
    for table in schema.tables:
        core = words.core(table.name)
        if not place.route and core and core[-1] in words.PEOPLE:
            # A table of people may name each one's account, instead of the account naming its person.
            for link in filter(_is_personal, table.declared):
                named = link.target is here and link.column.unique and role & set(words.stem(link.column.name))
                if named and schema.probe.values(table, link.column.name):
                    yield link, True
        extra = set(core) - words.PEOPLE - role - set(words.core(here.name))
        if not core or core[-1] not in words.HOMES | words.DETAILS | role or extra & (words.OTHERS | words.STALE):
            continue
        # A table of contacts that has names of its own is about other people.
        if "contact" in extra and table.having("last", "full"):
            continue
        links = [link for link in schema.links(table) if link.target is here and _is_personal(link)]
        if not place.route and not links and len(core) <= 2 and core[-1] not in role:
            links = list(filter(_is_personal, schema.by_uuid(table, here)))
        if core[-1] in role:
            links = [link for link in links if link.column.unique or not extra]
        yield from ((link, True) for link in links[:1])


def _cell(alias: str, column: Column) -> Cell:
    kinds = {"bool": "bool", "enum": "text"} | dict.fromkeys(_NUMBERS, "number")
    kind = "text" if column.family == "text" else kinds.get(column.type, "other")
    return Cell(column.sql, as_text(alias, column), kind, f"{alias}.{column.sql}", column)


def _filled(schema: Schema, place: Place, prefix: str) -> list[Place]:
    """The place with its cells, and one more for each array in its documents, such as a FHIR resource's names."""
    for column in place.relation.readable:
        if meaning := place.relation.meaning(column):
            place.cells[meaning].append(_cell(place.alias, column))
    arrays: dict[tuple[str, documents.Path], Place] = {}
    for found in documents.fields(schema.probe, place.relation):
        located = found.path[0] == "address" and found.path[-1] == "url" and "latitude" in found.values
        if not (meaning := words.meaning(found.words)) and not located:
            continue
        home, document, path = place, found.document(place.alias), found.path
        if None in path:
            cut = path.index(None) + 1
            name = f"{prefix}_{len(arrays) + 1}"
            origin = f"jsonb_path_query({document}, {quoted(documents.json_path(path[:cut]))}) {name} (item)"
            fresh = Place(place.relation, name, place.join + Join((origin,)), place.route)
            home = arrays.setdefault((document, path[:cut]), fresh)
            document, path = f"{home.alias}.item", path[cut:]
        if meaning:
            text = documents.first_text(document, path)
            if meaning == "street" and path[-1:] == (None,):
                text = f"concat_ws(' ', {text}, {documents.first_text(document, (*path[:-1], '1'))})"
            home.cells[meaning].append(Cell(str(found), text))
        else:
            for axis in ("latitude", "longitude"):
                query = f"jsonb_path_query_first({document}, '$.extension.extension ? (@.url == \"{axis}\")')"
                text = f"coalesce({query} ->> 'valueDecimal', {query} #>> '{{value,decimal}}')"
                home.cells[axis].append(Cell(f"the address's {axis} in {found.column.sql}", text))
    return [place, *arrays.values()]
