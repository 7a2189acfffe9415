"""How a table's row names an actor or a subject: by a column, or by a chain of links."""

from collections import deque
from dataclasses import dataclass, field

from sagdb.discovery import words
from sagdb.discovery.catalog import Column, Link, Relation
from sagdb.discovery.joins import Join, comparable, follow
from sagdb.discovery.links import Schema
from sagdb.discovery.parties import Party

_HOPS = 4


@dataclass(frozen=True)
class Reference:
    """One way in which a row names a person. In its SQL, the table is called by its name without the schema."""

    start: Column
    """The table's own column that it begins with."""
    value: str
    family: str | None
    held: Column
    """The column of the party's table that `value` is a value of."""
    reason: str
    join: Join = field(default_factory=Join)
    plain: bool = False
    """Whether `value` is the column `start` as it stands."""
    every: str = ""
    """SQL for an array of keys, where a row can name several people."""
    in_document: bool = False
    clerical: bool = False
    """Whether it names who wrote the row."""
    shared: bool = False
    """Whether it leads to a table of people of both parties."""
    people: tuple[str | None, ...] = ()
    """For each sampled row, the key of the known person whom it leads to. Empty if it has not been tried."""
    vague: bool = False
    """Whether it ends at a table of people in general, by a column that is not named for the party."""

    @property
    def unfounded(self) -> bool:
        return self.vague and not self.resolved

    @property
    def resolved(self) -> int:
        return sum(map(bool, self.people))

    def key(self, party: Party) -> str:
        """An expression for the party's key."""
        if self.held == party.key:
            return self.join.scalar(self.value)
        alias = f"the_{party.alias}"
        found = self.join + Join((f"{party.relation.sql} {alias}",), (self.names(alias),))
        return found.scalar(f"{'' if self.held.unique else 'distinct '}{alias}.{party.key.sql}")

    def setting(self, party: Party) -> str:
        """`key` as a setting of the configuration: just the column's name where that will do."""
        return self.start.name if self.plain and self.held == party.key else self.key(party)

    def names(self, alias: str) -> str:
        """An SQL condition: this reference points at the party's row that is called `alias`."""
        return f"{alias}.{self.held.sql} = {comparable(self.value, self.family, self.held)}"

    def finds(self, alias: str) -> str:
        """The condition of `names`, written so that an index on the referring column can serve it."""
        if self.plain:
            return f"{self.value} = {comparable(f'{alias}.{self.held.sql}', self.held.family, self.start)}"
        if self.every:
            return f"{alias}.{self.held.sql}::text = any (({self.every})::text[])"
        return self.names(alias)


class Tracer:
    """Traces references to one party."""

    def __init__(self, schema: Schema, party: Party, other: Party) -> None:
        self.schema, self.party, self.other = schema, party, other
        self._anchors, self._foreign = _anchors(schema, party), _anchors(schema, other)
        self._persons = {p.relation for p in party.places if len(p.route) == 1 and p.route[0].source is p.relation}

    def references(self, table: Relation) -> list[Reference]:
        """A table's references, likeliest first: short chains, then long ones, then who wrote the row."""
        found: list[Reference] = []
        queue: deque[tuple[Link, ...]] = deque([()])
        seen = {table, self.party.relation, self.other.relation}
        while queue:
            route = queue.popleft()
            here = route[-1].target if route else table
            found += filter(None, (self._through(route, here, column) for column in here.readable if column.family))
            for link in sorted(self.schema.links(here), key=lambda link: link.column.nullable):
                onward = link.target.is_table and link.readable and not _is_clerical(link.column)
                about_people = any(link.target is anchor for anchor, _ in self._anchors | self._foreign)
                # A clinician's row may lead to a person, whose row in turn names their account.
                if link.target in self._persons and self.party.role & set(words.words((*route, link)[0].column.name)):
                    about_people = False
                if onward and not about_people and link.target not in seen and len(route) < _HOPS:
                    seen.add(link.target)
                    queue.append((*route, link))
        found.sort(key=lambda r: (len(r.join.origins), r.shared, not self._is_named(r.start)))
        return sorted(found, key=lambda r: (r.clerical, r.vague and not r.plain))

    def by_values(self, table: Relation) -> list[Reference]:
        """The text columns that hold the party's keys or logins, whatever they are called."""
        found, relation = [], self.party.relation
        keys = [c for anchor, c in self._anchors if anchor is relation and c.family == "text"]
        for column in (column for column in table.readable if column.family == "text" and not column.primary):
            values = self.schema.probe.values(table, column.name)
            for held in dict.fromkeys(keys + [self.party.key] * (self.party.alias == "actor")):
                if evidence := self.schema.confirm(values, relation, held):
                    where = f"{table.bare}.{column.sql}"
                    reason = f"{where} holds {relation.bare}.{held.sql}, by its values alone ({evidence})"
                    found.append(Reference(column, where, "text", held, reason, plain=True))
        return found

    def _is_named(self, column: Column) -> bool:
        stem = words.stem(column.name)
        return bool(stem) and set(stem) <= self.party.role | words.PEOPLE

    def _through(self, route: tuple[Link, ...], here: Relation, column: Column) -> Reference | None:
        """The reference that follows the route, and ends with this column."""
        if not (found := self._held(here, column)):
            return None
        held, reason, shared = found
        said = {word for link in route for word in words.words(link.column.name)} | set(words.words(column.name))
        hints = self.party.role | (words.READERS if self.party.alias == "actor" else set())
        if shared and not said & hints and (self.party.alias == "actor" or said & (words.ACTORS | words.READERS)):
            return None
        if route and _is_clerical(column):
            return None
        join, alias = Join(), (route[0].source if route else here).bare
        for number, link in enumerate(route, start=1):
            name = f"to_{self.party.alias}_{number}"
            join, alias = join + follow(link, alias, name), name
        return Reference(
            route[0].column if route else column,
            f"{alias}.{column.sql}",
            column.family,
            held,
            ", and ".join([*map(str, route), reason]),
            join,
            plain=not route,
            clerical=_is_clerical(column),
            shared=shared and not said & hints,
            vague=not said & hints and self.party.relation not in dict(self.schema.lineage(here, column)),
        )

    def _held(self, table: Relation, column: Column) -> tuple[Column, str, bool] | None:
        """The party's column whose values this one holds, the evidence, and whether the other party's do too."""
        own = [link for link in self.schema.links(table) if any(column == source for source, _ in link.pairs)]
        for place in self.schema.lineage(table, column):
            if place in self._anchors:
                reason = str(own[0]) if own else f"{table.bare}.{column.sql} holds the {self.party.alias}'s key"
                return self._anchors[place], reason, place in self._foreign
            if place in self._foreign:
                return None
        return None if own else self._guess(table, column)

    def _guess(self, table: Relation, column: Column) -> tuple[Column, str, bool] | None:
        """A column without a link, but with a name that suits the party, or with uuids, which cannot match by luck."""
        party, stem, name = self.party, set(words.stem(column.name)), words.words(column.name)
        hints = party.role | (words.READERS if party.alias == "actor" else {"mrn"})
        keys = [c for c in party.relation.readable if c.family and (c.unique or c == party.key)]
        namesakes = [key for key in keys if stem and words.words(key.name) == name]
        named = bool(stem & hints) and not stem & self.other.role and table.meaning(column) in (None, "login", "birth")
        if column.family in ("integer", "numeric") and stem - hints - words.CLERICAL - table.noise - words.EVENTS:
            named = False
        if not (named or namesakes or (column.family == party.key.family == "uuid" and not column.primary)):
            return None
        values = self.schema.probe.values(table, column.name)
        others = [c for c in party.relation.having("login") if c.family] + keys
        for held in dict.fromkeys([*namesakes, party.key, *(others if column.family in ("text", "uuid") else [])]):
            where = f"{table.bare}.{column.sql} holds {party.relation.bare}.{held.sql}"
            least = 0.5 if column.family == "text" and held.family == "text" else 0.7
            if evidence := self.schema.confirm(values, party.relation, held, least):
                return held, f"{where} ({evidence})", False
            fits = (table.meaning(column) == "login") == (party.relation.meaning(held) == "login")
            keyed = column.family != "text" or stem != set(name) or party.relation.meaning(held) == "login"
            if values == [] and named and len(stem - {"name"}) == 1 and fits and keyed and column.family == held.family:
                return held, f"{where} (by its name alone, as it holds no values yet)", False
        return None


def _is_clerical(column: Column) -> bool:
    return bool(words.CLERICAL & set(words.words(column.name)))


def _anchors(schema: Schema, party: Party) -> dict[tuple[Relation, Column], Column]:
    """The columns whose values each pick out one of the party, with the party's own column for those values."""
    relation = party.relation
    found = {(relation, c): c for c in relation.readable if c.family and (c.unique or relation.meaning(c) == "login")}
    for place in party.places:
        for link in place.route[:1]:
            if link.source is relation and not {"location", *words.HOMES} & set(words.core(link.target.name)):
                found |= dict.fromkeys(schema.lineage(relation, link.column), link.column)
    return found | dict.fromkeys(schema.lineage(relation, party.key), party.key)
