"""Choosing the tables of the actors and the subjects, and their keys."""

import math
from dataclasses import dataclass, field

from sagdb.compiler.host import find_oid
from sagdb.discovery import documents, words
from sagdb.discovery.catalog import Column, Relation
from sagdb.discovery.links import Schema, own_keys
from sagdb.discovery.places import Place, places
from sagdb.discovery.probe import BIG
from sagdb.errors import SagdbError

ROLES = {"actor": words.ACTORS, "subject": words.SUBJECTS}
_WEIGHED = 12
# A table is chosen if it has this much evidence, and leads the next by the margin.
_CONVINCING, _MARGIN = 5.0, 1.5


@dataclass(eq=False)
class Party:
    alias: str
    """What rules call it: `actor` or `subject`."""
    relation: Relation
    key: Column
    key_reason: str
    places: list[Place]
    score: float = 0
    reasons: list[str] = field(default_factory=list)
    rivals: list[Relation] = field(default_factory=list)

    @property
    def role(self) -> frozenset[str]:
        return ROLES[self.alias]

    def credit(self, points: float, reason: str = "") -> None:
        self.score += points
        self.reasons += [reason] if reason else []


def _name_score(relation: Relation, alias: str) -> float:
    core, role = words.core(relation.name), ROLES[alias]
    if not core or set(core) & words.LOGS:
        return 0
    stale = 4 if words.STALE & {*core, *words.words(relation.schema)} else 0
    if core[-1] in role:
        return (5 if len(core) == 1 else 3.5) + (core[-1] in words.PATIENTS | words.USERS) - stale
    if set(core) & role:
        return (2.5 if core[-1] in words.DETAILS else 1) - stale
    keyed = any(set(words.stem(key.name)) & role for key in own_keys(relation))
    return (2.5 if keyed else 1.5 if alias == "subject" and core[-1] in words.PEOPLE else 0) - stale


def _key(schema: Schema, relation: Relation, alias: str) -> tuple[Column, str] | None:
    core = words.core(relation.name)
    is_side_table = bool(core) and core[-1] not in ROLES[alias] | words.PEOPLE
    referred = {b for t in schema.tables for link in t.declared if link.target is relation for _, b in link.pairs}
    linked = {link.column for link in relation.declared if relation.is_table}
    weighed = []
    for column in relation.readable:
        name, stem = words.words(column.name), words.stem(column.name)
        if not column.family or words.TENANTS & set(name) or relation.meaning(column) not in (None, "login", "birth"):
            continue
        for_role = len(stem) == 1 and stem[0] in ROLES[alias] | words.PEOPLE and (stem != name or stem == ("pid",))
        for_role = for_role and (is_side_table or column not in linked or column.primary)
        # A column name that recurs in other tables is evidence of a key only if it is named after this table: `pid`
        # counts for a table of patients, but `person_id` does not count for one of users.
        its_own = for_role and (stem[0] in core or (stem[0] in words.PATIENTS and not words.PATIENTS.isdisjoint(core)))
        echoes = sum(t is not relation and column.name in t.columns for t in schema.tables) if its_own else 0
        evidence = [
            (3 * column.primary, "is the primary key" if column.unique else "is part of the primary key"),
            (column.unique, "" if column.primary else "is unique"),
            (2 * (for_role or column in own_keys(relation)), "" if column.primary else "is named like a key"),
            (5 * (for_role and is_side_table), "names the person that a row is about"),
            (4 * (column in referred), "is what foreign keys refer to"),
            (min(2 * echoes, 7), f"is a column of {echoes} other table{'s' * (echoes > 1)}"),
            (0.5 * (relation.meaning(column) == "login"), "holds a login name"),
        ]
        if score := sum(points for points, _ in evidence):
            weighed.append((score, column, " and ".join(text for points, text in evidence if points and text)))
    return max(weighed, key=lambda entry: entry[0])[1:] if weighed else None


def _party(schema: Schema, relation: Relation, alias: str) -> Party | None:
    if not (key := _key(schema, relation, alias)):
        return None
    return Party(alias, relation, *key, places(schema, relation, key[0], alias, ROLES[alias], prefix=alias[0]))


def _weigh(schema: Schema, party: Party) -> Party:
    relation, named = party.relation, _name_score(party.relation, party.alias)
    party.credit(named, f"it is named like a table of {party.alias}s" if named > 0 else "")
    if any(place.texts("last") or (named > 1 and place.texts("full")) for place in party.places):
        party.credit(3, "its people have names")
    own = [place for place in party.places if not place.route]
    mark, sign = ("login", "login names") if party.alias == "actor" else ("birth", "birth dates or record numbers")
    if any(place.cells[mark] for place in own):
        party.credit(1.5, f"it has {sign}")
    kinds = {v for f in documents.fields(schema.probe, relation) if f.path == ("resourceType",) for v in f.values}
    if kinds == {"Practitioner" if party.alias == "actor" else "Patient"}:
        party.credit(2, f"it holds FHIR {kinds.pop()} resources")
    sources = [t for t in schema.tables if t is not relation and _refers(schema, t, relation)]
    if sources:
        counted = f"{len(sources)} tables refer" if len(sources) > 1 else f"{sources[0].bare} refers"
        party.credit(min(3, math.log2(1 + len(sources))), f"{counted} to it")
    for log in (table for table in schema.tables if words.LOGS & set(words.words(table.name))):
        if log in sources or _cites(schema, log, relation):
            party.credit(2, f"{log.bare}, which looks like a log, names its people")
            break
    size = schema.probe.size(relation)
    party.credit(-2 * (size == 0) - 1.5 * (not relation.is_table))
    if size and party.alias == "subject":
        party.credit(
            min(3, math.log10(size)), f"it has {'at least ' * (size >= BIG)}{min(size, BIG)} rows" * (size > 1)
        )
    return party


def _cites(schema: Schema, log: Relation, target: Relation) -> bool:
    """Whether the log has references such as Practitioner/123, for a table called practitioner."""
    samples = [schema.probe.values(log, column.name) or [] for column in log.readable]
    samples += [list(found.values) for found in documents.fields(schema.probe, log)]
    kinds = {value.partition("/")[0] for values in samples for value in values[:50] if "/" in value}
    return any(words.core(kind) == words.core(target.name) for kind in kinds)


def _refers(schema: Schema, table: Relation, target: Relation) -> bool:
    """Only a table with a column that could refer to the target is sampled."""
    if any(link.target is target for link in table.declared):
        return True
    hints = {*words.core(target.name), *(word for key in own_keys(target) for word in words.stem(key.name))}
    likely = any(hints & set(words.words(name)) for name in table.columns)
    return likely and any(link.target is target for link in schema.links(table))


def _candidates(schema: Schema, alias: str, taken: Relation | None) -> list[Party]:
    other = "subject" if alias == "actor" else "actor"

    def promise(relation: Relation) -> float:
        named = _name_score(relation, alias)
        return 0 if _name_score(relation, other) > max(named, 2) else named + 2 * bool(relation.having("last"))

    usable = [r for r in schema.relations if r.readable and r.kind != "f" and r is not taken and promise(r) > 0]
    parties = (_party(schema, r, alias) for r in sorted(usable, key=promise, reverse=True)[:_WEIGHED])
    return sorted((_weigh(schema, party) for party in parties if party), key=lambda party: -party.score)


def _named(schema: Schema, name: str, alias: str) -> Party:
    option, oid = f"--{alias}s", find_oid(schema.probe.conn, name)
    found = [r for r in schema.relations if r.oid == oid] or [r for r in schema.relations if name in (r.name, r.bare)]
    if len(found) > 1:
        raise SagdbError(f"{option}: {name} could be {' or '.join(r.sql for r in found)}; name it with its schema")
    if not found:
        raise SagdbError(f"{option}: the host has no table or view {name}; name one of yours, as schema.table")
    if not found[0].readable:
        raise SagdbError(f"{option}: this role cannot read {found[0].sql}; grant it USAGE and SELECT")
    if not (party := _party(schema, found[0], alias)):
        raise SagdbError(
            f"{option}: no column of {found[0].sql} looks like a key of type integer, numeric, uuid or text; "
            "give it a primary key, or name a view that calls its key `id`"
        )
    party.credit(0, f"you named it with {option}")
    return party


def _actors_again(schema: Schema, actors: Party, subjects: Party) -> str | None:
    """The evidence that nearly each subject is tied one-to-one to an actor, as a profile is to its account."""
    theirs, ours = actors.relation, subjects.relation
    if theirs is ours or words.PATIENTS & set(words.core(ours.name)[-1:]):
        return None
    people = len(schema.probe.values(ours, subjects.key.name) or [])
    for own in dict.fromkeys([subjects.key, *(link.column for link in schema.links(ours))]):
        values, origins = schema.probe.values(ours, own.name) or [], set(schema.lineage(ours, own))
        if len(set(values)) < max(0.8 * people, 1 if own.unique or words.USERS & set(words.stem(own.name)) else 3):
            continue
        for other in dict.fromkeys([actors.key, *(link.column for link in schema.links(theirs))]):
            tied = other.readable and origins & set(schema.lineage(theirs, other))
            if tied and schema.is_one_to_one(theirs, other) and (why := schema.confirm(values, theirs, other, 0.8)):
                return f"{own.sql} is {theirs.bare}.{other.sql}: {why}"
    return None


def choose(schema: Schema, actors: str | None, subjects: str | None) -> tuple[Party, Party]:
    chosen = {alias: _named(schema, name, alias) for alias, name in (("actor", actors), ("subject", subjects)) if name}
    doubts, refused = {}, []
    for alias in ("subject", "actor"):
        if alias in chosen:
            continue
        ranked = _candidates(schema, alias, next((party.relation for party in chosen.values()), None))
        if alias == "subject":
            staff = [chosen["actor"]] if actors else _candidates(schema, "actor", None)[:1]
            again = {party: why for party in ranked for s in staff if (why := _actors_again(schema, s, party))}
            refused = [f"; {party.relation.sql} holds the actors again ({why})" for party, why in again.items()]
            ranked = [party for party in ranked if party not in again]
        best, second, *_ = [party.score for party in ranked] + [0, 0]
        if best >= _CONVINCING and best - second >= _MARGIN:
            chosen[alias] = ranked[0]
            ranked[0].rivals = [party.relation for party in ranked[1:4] if party.score >= _CONVINCING]
        else:
            logs = [table for table in schema.tables if words.like_log(table.name)]
            named = [party.relation for party in ranked] + [link.target for log in logs for link in schema.links(log)]
            listed = ", ".join(relation.sql for relation in list(dict.fromkeys(named))[:6])
            doubts[alias] = f"the {alias}s ({f'candidates: {listed}' if listed else 'no candidate'})"
    if doubts:
        known = "".join(f"; the {alias}s would be {party.relation.sql}" for alias, party in chosen.items())
        known += "".join(refused)
        raise SagdbError(
            f"cannot tell which table holds {' or '.join(doubts[alias] for alias in sorted(doubts))}{known}; "
            "name those who access with --actors TABLE, and those whose records are accessed with --subjects TABLE"
        )
    if subjects and (why := _actors_again(schema, chosen["actor"], chosen["subject"])):
        chosen["subject"].credit(0, f"but take care, it holds the actors again ({why})")
    for party in chosen.values():
        schema.prefer(party.relation, party.key)
    return chosen["actor"], chosen["subject"]
