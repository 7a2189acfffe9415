"""The entries that would add a trigger, hide rows or exempt someone. All are written commented out."""

from collections import defaultdict
from dataclasses import dataclass

from sagdb.discovery import words
from sagdb.discovery.catalog import Relation
from sagdb.discovery.encoded import all_references, by_record_type, names_any_record
from sagdb.discovery.exemptions import exemption, objection, tells_of_care
from sagdb.discovery.links import Schema
from sagdb.discovery.parties import Party
from sagdb.discovery.references import Reference, Tracer
from sagdb.discovery.times import time_of
from sagdb.discovery.trial import tried
from sagdb.discovery.writing import Block, listed

_MOST = {"watch": 3, "exempt": 5, "protect": 10}
_CARERS = words.ACTORS | {"team"}
_BLIND = "no actor with a subject was found in them"
_CONTEXT = {"ip", "workstation", "terminal", "device", "host", "reason", "purpose", "session", "application"}


@dataclass(frozen=True)
class Found:
    """A table, and the ways in which its rows name a subject and an actor."""

    table: Relation
    subjects: list[Reference]
    actors: list[Reference]
    typed: bool = False
    """Whether it names a record by its type and its id."""

    @property
    def is_log(self) -> bool:
        """A name such as `access` or `view` is clinical too, so it counts only with a sign in the columns."""
        return words.like_log(self.table.name) and (self._plainly_named or self.signs > 0)

    @property
    def _plainly_named(self) -> bool:
        return bool(words.LOGS & set(words.words(self.table.name)) - words.CLINICAL)

    @property
    def doubtful(self) -> bool:
        """Whether it has content of its own and little of a log but the name, as a log of fluids has."""
        known = words.KEYS | words.READS | words.CLERICAL | words.USERS | words.SUBJECTS
        own = [c for c in self.table.readable if c.family and not known & set(words.words(c.name))]
        used = {reference.start for reference in self.actors + self.subjects}
        return self.is_log and self.signs + self._plainly_named < 2 and bool(set(own) - used)

    @property
    def signs(self) -> int:
        """How much its columns are those of a log: a reader, an action, a place of origin, and no later edits."""
        said = {word for name in self.table.columns for word in words.words(name)}
        reader = any(not actor.clerical for actor in self.actors[:1]) or bool(said & words.READS)
        edited = bool(said & {"updated", "modified", "deleted"})
        return reader + self.typed + bool(self.table.having("action")) + bool(said & _CONTEXT) - edited

    @property
    def actor(self) -> Reference:
        return self.actors[0]


class Entries:
    def __init__(self, schema: Schema, actors: Party, subjects: Party, everything: bool = False) -> None:
        self.schema, self.probe, self.actors, self.subjects = schema, schema.probe, actors, subjects
        self._everything = everything
        self._tracers = Tracer(schema, actors, subjects), Tracer(schema, subjects, actors)
        staff = {actors.relation} | {place.relation for place in actors.places}
        staff |= {link.target for link in actors.relation.declared if not actors.relation.is_table}
        tables = [table for table in schema.tables if table not in staff and table is not subjects.relation]
        self.shared = [p.relation.sql for p in subjects.places if p.route and p.relation in staff]
        # Look at the tables that seem to be logs first, in case discovery reaches its time limit.
        tables.sort(key=lambda t: (not _is_eventful(t), not (words.READS | words.CLINICAL) & set(words.words(t.name))))
        traced = [self._trace(table) for table in tables]
        parents = {found.table.oid for found in traced if found.subjects} | {subjects.relation.oid}
        self._heirs = [table.sql for table in tables if parents.intersection(table.ancestors)]
        traced = [found for found in traced if parents.isdisjoint(found.table.ancestors)]
        self.found = [found for found in traced if found.subjects]
        self._unreached = {found.table for found in traced if not found.subjects}
        self.logs: list[Found] = []
        self._passed: dict[str, list[str]] = defaultdict(list)
        for found in traced:
            if _is_eventful(found.table) or (found.typed and time_of(self.probe, found.table)):
                if flaw := _no_log(found) or self._empty_history(found):
                    self._passed[flaw].append(found.table.sql)
                else:
                    self.logs.append(found)
        self.blind_logs = self._passed[_BLIND]
        self.logs.sort(key=lambda f: (not f.is_log, not f.subjects[0].resolved, -f.signs, -self._size(f)))
        if not self.logs:
            both = [f for f in self.found if f.actors and not f.actor.join.origins and not _is_eventful(f.table)]
            dated = [found for found in both if time_of(self.probe, found.table) and not _no_log(found)]
            dated = [f for f in dated if not (s := f.subjects[0]).unfounded and 2 * s.resolved >= len(s.people)]
            self.logs = sorted(dated, key=lambda f: (f.actor.clerical, -self._size(f)))[:1]

    def _empty_history(self, found: Found) -> str | None:
        table = found.table
        originals = self.schema.named([word for word in words.core(table.name) if word not in words.LOGS], table)
        originals = [original for original in originals if original is not table]
        copies = any(len(t.columns.keys() & table.columns.keys()) > max(1, len(t.columns) / 2) for t in originals)
        return "they are empty histories of another table's rows" if copies and not found.subjects[0].people else None

    def _size(self, found: Found) -> float:
        return max(found.table.estimate, len(found.subjects[0].people))

    def _trace(self, table: Relation) -> Found:
        (to_actor, to_subject), eventful = self._tracers, _is_eventful(table)
        about = [reference for reference in all_references(to_subject, table) if not reference.clerical]
        if typed := by_record_type(to_subject, table) if eventful or not about else None:
            about.insert(0 if not about or about[0].start == typed.start or not about[0].plain else 1, typed)
        about = tried(self.probe, table, self.subjects, about or (to_subject.by_values(table) if eventful else []))
        if not about:
            return Found(table, [], [])
        by = all_references(to_actor, table) or (to_actor.by_values(table) if eventful or typed else [])
        by = [reference for reference in by if reference.start != about[0].start or reference.in_document]
        # Someone in the row itself comes before someone in another table, and `viewed_by` before any other column.
        by.sort(key=lambda r: (bool(r.join.origins), not words.READS & set(words.words(r.start.name))))
        return Found(table, about, tried(self.probe, table, self.actors, by), bool(typed))

    def _few(self, kind: str, blocks: list[tuple[Relation, Block]], notes: dict[str, list[str]]) -> list[Block]:
        """The first blocks, and then each note with the names that it is about."""
        most = len(blocks) if self._everything else _MOST[kind]
        notes = {f"More to {kind}, which --all writes out": [table.sql for table, _ in blocks[most:]], **notes}
        lines = [
            f"{note}: {listed(list(dict.fromkeys(names)), len(names) if self._everything else 12)}."
            for note, names in notes.items()
            if names
        ]
        return [block for _, block in blocks[:most]] + ([Block("", lines)] if lines else [])

    def watches(self) -> list[Block]:
        blocks = [(found.table, self._watch(found)) for found in self.logs if found.table.may_watch]
        notes = {f"Passed over as logs, because {flaw}": names for flaw, names in self._passed.items()}
        barred = [found.table.sql for found in self.logs if not found.table.may_watch]
        notes["These look like access logs, but this role lacks TRIGGER on them"] = barred
        none = [] if self.logs else [Block("", ["No table looks like an access log that names both parties."])]
        return none + self._few("watch", blocks, notes)

    def _watch(self, found: Found) -> Block:
        table, subject, actor = found.table, found.subjects[0], found.actor
        why = "is named like a log" if found.is_log else "may serve as a log, though it is not named like one"
        block = Block("[[watch]]", [f"{table.bare} {why}, and its rows name an actor and a subject."], off=True)
        if found.doubtful:
            block.remarks.append("Caution: its columns may just as well be those of a clinical record.")
        block.set("table", table.sql)
        block.set("actor", actor.setting(self.actors), f"{actor.reason}.")
        block.set("subject", subject.every or subject.setting(self.subjects), f"{subject.reason}.")
        if at := time_of(self.probe, table):
            block.set("at", at[0], f"{at[1]}.")
        else:
            block.say("No time column was recognised, so an access gets the time at which its row arrives.")
        for column in table.having("action")[:1]:
            block.set("action", column.name, f"{column.sql} is named like an action.")
        used = (actor.start, subject.start)
        if context := [c.name for c in table.readable if _CONTEXT & set(words.words(c.name)) and c not in used]:
            block.set("context", context, "By their names, these tell an auditor from where or why.")
        total = len(subject.people)
        if not total or not actor.people:
            block.say("It could not be tried on any row.")
        elif gaps := total - sum(map(all, zip(actor.people, subject.people, strict=False))):
            advice = "Such rows count as unscreened; add a `where` that leaves out those that are no access to a record"
            block.say(f"{gaps} of {total} sampled rows name no known actor or subject. {advice}.")
        return block

    def exemptions(self) -> list[Block]:
        blocks, names, notes = [], set[str](), defaultdict[str, list[str]](list)
        ranked = sorted(self.found, key=lambda f: (len(f.subjects[0].join.origins), -self._size(f)))
        for found in sorted(ranked, key=lambda f: (f.subjects[0].unfounded, not tells_of_care(f.table, f.actors))):
            table, subject = found.table, found.subjects[0]
            if found.is_log or found.typed or subject.every:
                continue
            # A chain of links counts if its first column names someone, and not, say, a visit that has a doctor.
            near = [r for r in found.actors if not r.join.origins or _CARERS & set(words.words(r.start.name))]
            for actor in reversed({r.start: r for r in reversed(near)}.values()):
                flaw = objection(self.probe, table, actor)
                if flaw or table.name in ("actor", "subject"):
                    note = f"Not offered, because they {flaw or 'need an alias in a rule'}"
                    notes[note].append(f"{table.sql}.{actor.start.sql}")
                    continue
                blocks.append((table, exemption(self.probe, table, actor, subject, names)))
                if found in self.logs:
                    blocks[-1][1].say("Caution: if this table is also watched, each of its rows exempts itself.")
        none = [] if blocks else [Block("", ["No table ties an actor to a subject, as a care team would."])]
        return none + self._few("exempt", blocks, notes)

    def protects(self) -> list[Block]:
        blocks, barred = [], defaultdict[str, list[str]](list)
        ranked = sorted(
            self.found, key=lambda f: (-self._size(f), f.subjects[0].vague, len(f.subjects[0].join.origins))
        )
        for found in sorted(ranked, key=lambda f: f.subjects[0].unfounded):
            table, subject = found.table, found.subjects[0]
            if obstacle := "seem to be logs" if found.is_log and not found.doubtful else _obstacle(table, subject):
                barred[obstacle].append(table.sql)
                continue
            remarks, total = [f"{subject.reason}."], len(subject.people)
            if hidden := total - subject.resolved:
                remarks.append(f"Caution: {hidden} of {total} sampled rows lead to no subject, and would be hidden.")
            elif not total and (subject.shared or subject.start.nullable):
                remarks.append("A row that leads to no subject would be hidden from all.")
            block = Block("[[protect]]", remarks, off=True).set("table", table.sql)
            blocks.append((table, block.set("subject", subject.setting(self.subjects))))
        barred["also hold the actors' details"] = self.shared
        barred["a subject's rows point at them, and they name no subject themselves"] = self._pointed_at()
        notes = {f"Left open. These reach a subject, but {obstacle}": names for obstacle, names in barred.items()}
        notes["Left to the table that they inherit from"] = self._heirs
        return self._few("protect", blocks, notes) or [Block("", ["No other table reaches a subject."])]

    def _pointed_at(self) -> list[str]:
        """The tables whose rows each belong to a row about a subject, as an address does, and a list of codes not."""
        details = [place.relation for place in self.subjects.places]
        owners = [self.subjects.relation, *(found.table for found in self.found)]
        for owner in owners:
            for link in self.schema.links(owner):
                new = link.target in self._unreached and link.target not in owners
                if new and (link.target in details or self.schema.is_one_to_one(owner, link.column)):
                    owners.append(link.target)
        return [table.sql for table in owners if table in self._unreached]


def _is_eventful(table: Relation) -> bool:
    return (
        words.like_log(table.name) or bool(words.EVENTS & set(words.words(table.name)[-1:])) or names_any_record(table)
    )


def _no_log(found: Found) -> str | None:
    """Why a table that looks like a log cannot be watched as one."""
    if not found.actors or (found.actor.join.origins and not found.is_log):
        return _BLIND
    if any(r.people and not r.resolved for r in (found.actor, found.subjects[0])):
        return "no sampled row names a known actor and a known subject"
    if words.like_log(found.table.name) and not found.is_log:
        return "their columns are those of a record that somebody wrote, and not of an access"
    return None


def _obstacle(table: Relation, subject: Reference) -> str | None:
    if not table.owned:
        return "only their owner can protect them"
    if table.ancestors:
        return "inherit from a table that leads to none, and sagdb protects a child only with its parent"
    if table.dormant_policies:
        return "have policies that are switched off, which protecting would switch on"
    if 2 * subject.resolved < len(subject.people):
        return "most of their sampled rows lead to none, and would be hidden from everybody"
    return "one row can name several" if subject.every else None
