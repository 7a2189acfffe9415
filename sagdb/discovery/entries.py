"""The entries that would add a trigger, hide rows or exempt someone. All are written commented out."""

import re
from dataclasses import dataclass

from sagdb.discovery import words
from sagdb.discovery.catalog import Relation
from sagdb.discovery.encoded import all_references, by_record_type
from sagdb.discovery.joins import Join, comparable
from sagdb.discovery.links import Schema
from sagdb.discovery.parties import Party
from sagdb.discovery.people import index_advice
from sagdb.discovery.probe import Probe, sample_of
from sagdb.discovery.references import Reference, Tracer
from sagdb.discovery.times import time_of
from sagdb.discovery.writing import Block, listed

_CONTEXT = {"ip", "workstation", "terminal", "device", "host", "reason", "purpose", "session", "application"}


@dataclass(frozen=True)
class Found:
    """A table, and the ways in which its rows name a subject and an actor."""

    table: Relation
    subjects: list[Reference]
    actors: list[Reference]

    @property
    def is_log(self) -> bool:
        name = words.words(self.table.name)
        named = words.LOGS & set(name) or words.READS & set(name[-1:])
        return bool(named) and not {"grant", "permission", "right", "control"} & set(name)

    @property
    def actor(self) -> Reference:
        """Who did what the row records: someone in the row itself comes before someone in another table."""
        return min(self.actors, key=lambda reference: bool(reference.join.origins))


class Entries:
    def __init__(self, schema: Schema, actors: Party, subjects: Party) -> None:
        self.probe, self.actors, self.subjects = schema.probe, actors, subjects
        to_actor, to_subject = Tracer(schema, actors, subjects), Tracer(schema, subjects, actors)
        staff = {actors.relation} | {place.relation for place in actors.places}
        staff |= {link.target for link in actors.relation.declared if not actors.relation.is_table}
        tables = [table for table in schema.tables if table not in staff and table is not subjects.relation]
        self.shared = [p.relation.sql for p in subjects.places if p.route and p.relation in staff]
        self.found: list[Found] = []
        self.blind_logs: list[str] = []
        # Look at the tables that seem to be logs first, in case discovery reaches its time limit.
        for table in sorted(tables, key=lambda table: not Found(table, [], []).is_log):
            is_log = Found(table, [], []).is_log
            about = [reference for reference in all_references(to_subject, table) if not reference.clerical]
            if (is_log or not about) and (typed := by_record_type(to_subject, table)):
                about.insert(0 if not about or about[0].start == typed.start or not about[0].plain else 1, typed)
            by = (
                [r for r in all_references(to_actor, table) if r.start != about[0].start or r.in_document]
                if about
                else []
            )
            if about:
                self.found.append(Found(table, about, by))
            if is_log and not by:
                self.blind_logs.append(table.sql)
        both = [found for found in self.found if any(not r.join.origins for r in found.actors)]
        self.logs = [found for found in self.found if found.is_log and found.actors]
        self.logs += [f for f in both if not f.is_log and set(words.words(f.table.name)[-1:]) & words.EVENTS]
        if not self.logs:
            dated = [found for found in both if time_of(self.probe, found.table)]
            self.logs = sorted(dated, key=lambda f: (f.actor.clerical, -(self.probe.size(f.table) or 0)))[:1]

    def watches(self) -> list[Block]:
        blocks = [self._watch(found) for found in self.logs if found.table.may_watch]
        remarks = [] if self.logs else ["No table looks like an access log that names both parties."]
        if barred := [found.table.sql for found in self.logs if not found.table.may_watch]:
            remarks.append(f"These look like access logs, but this role lacks TRIGGER on them: {listed(barred)}.")
        if self.blind_logs:
            remarks.append(
                f"Named like logs, but no actor with a subject was found in them: {listed(self.blind_logs)}."
            )
        return [*blocks, *([Block("", remarks)] if remarks else [])]

    def _watch(self, found: Found) -> Block:
        table, subject, actor = found.table, found.subjects[0], found.actor
        why = "is named like a log" if found.is_log else "may serve as a log, though it is not named like one"
        block = Block("[[watch]]", [f"{table.bare} {why}, and its rows name an actor and a subject."], off=True)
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
        block.say(*_gaps(self.probe, table, {self.actors: actor, self.subjects: subject}))
        return block

    def exemptions(self) -> list[Block]:
        blocks, names = [], set[str]()
        for found in self.found:
            carers = [r for r in found.actors if not r.clerical and (not r.join.origins or _is_role(r))]
            table, subject = found.table, found.subjects[0]
            if found.is_log or not carers or subject.every:
                continue
            if table.name in ("actor", "subject"):
                blocks.append(Block("", [f"{table.sql} names both parties, but in a rule it needs an alias."]))
                continue
            for actor in list({r.start: r for r in reversed(carers)}.values())[::-1][:3]:
                name = _fresh("_".join(words.fold(table.name)), names)
                remarks = [f"{actor.reason}, and {subject.reason}. Any such row exempts the pair, however old it is."]
                if found in self.logs:
                    remarks.append("Caution: if this table is also watched, each of its rows exempts itself.")
                remarks += self._cost(table, actor, subject)
                join = Join((table.sql,)) + actor.join + subject.join
                block = Block(f"[exemptions.{name}]", remarks, off=True)
                block.set("when", join.exists(actor.finds("actor"), subject.finds("subject")))
                blocks.append(block.set("explain", f"The user and the patient appear together in {table.name}."))
        return blocks or [Block("", ["No table ties an actor to a subject, as a care team would."])]

    def _cost(self, table: Relation, *references: Reference) -> list[str]:
        plain = [reference.start for reference in reversed(references) if reference.plain]
        if not plain:
            return ["Caution: it may read the whole table for each alert."]
        advice = None if any(column.indexed for column in plain) else index_advice(self.probe, table, plain[0])
        return ["It runs for each alert, so it needs an index first:", advice] if advice else []

    def protects(self) -> list[Block]:
        blocks, barred = [], dict[str, list[str]]()
        for found in self.found:
            table, (subject, *others) = found.table, found.subjects
            if found.is_log:
                continue
            if obstacle := _obstacle(table, subject):
                barred.setdefault(obstacle, []).append(table.sql)
                continue
            remarks = [f"{subject.reason}."]
            if rivals := [r.start.sql for r in others if r.plain and r.start != subject.start]:
                remarks.append(f"It also names a subject in {listed(rivals)}.")
            if subject.shared:
                remarks.append(
                    "Caution: it may also hold rows about people who are no subjects, which would be hidden."
                )
            elif subject.start.nullable:
                remarks.append("A row that leads to no subject would be hidden from all.")
            block = Block("[[protect]]", remarks, off=True)
            blocks.append(block.set("table", table.sql).set("subject", subject.setting(self.subjects)))
        if self.shared:
            barred["also hold the actors' details"] = list(dict.fromkeys(self.shared))
        notes = [f"These reach a subject, but {obstacle}: {listed(names)}." for obstacle, names in barred.items()]
        if notes or not blocks:
            blocks.append(Block("", notes or ["No other table reaches a subject."]))
        return blocks


def _is_role(reference: Reference) -> bool:
    """Whether a chain of links starts with a column that names someone, and not, say, a visit that has a doctor."""
    return bool(words.ACTORS.union(["team"]) & set(words.words(reference.start.name)))


def _obstacle(table: Relation, subject: Reference) -> str | None:
    if not table.owned:
        return "only their owner can protect them"
    if table.dormant_policies:
        return "have policies that are switched off, which protecting would switch on"
    return "one row can name several" if subject.every else None


def _fresh(name: str, taken: set[str]) -> str:
    base = re.sub("[^a-z0-9_]", "", name).strip("_") or "care_team"
    found = next(n for n in (base, *(f"{base}_{i}" for i in range(2, len(taken) + 3))) if n not in taken)
    taken.add(found)
    return found


def _gaps(probe: Probe, table: Relation, references: dict[Party, Reference]) -> list[str]:
    """Try the entry on a sample of rows, and say how many of them name no known actor or subject."""
    keys = ", ".join(f"({reference.key(party)})::text AS {party.alias}" for party, reference in references.items())
    known = " AND ".join(
        f"({comparable(party.alias, 'text', party.key)}) IN (SELECT t.{party.key.sql} FROM {party.relation.sql} t)"
        for party in references
    )
    rows = f"WITH accesses AS MATERIALIZED (SELECT {keys} FROM {sample_of(table)} {table.bare})"
    query = f"{rows} SELECT (SELECT count(*) FROM accesses), (SELECT count(*) FROM accesses WHERE {known})"
    found = probe.ask(query, f"the entry for {table.sql}")
    if not found or not found[0][0]:
        return ["It could not be tried on any row."]
    total, gaps = found[0][0], found[0][0] - found[0][1]
    advice = "Such rows count as unscreened; add a `where` that leaves out those that are no access to a record."
    return [f"{gaps} of {total} sampled rows name no known actor or subject. {advice}"] if gaps else []
