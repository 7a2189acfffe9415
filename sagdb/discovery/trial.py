"""Trying a table's references on its rows, so that the data chooses between those that fit by name."""

import re
from dataclasses import replace

from sagdb.discovery.catalog import Relation
from sagdb.discovery.joins import comparable, quoted
from sagdb.discovery.parties import Party
from sagdb.discovery.probe import Probe, sample_of
from sagdb.discovery.references import Reference

_TRIED = 5


def tried(probe: Probe, table: Relation, party: Party, references: list[Reference]) -> list[Reference]:
    """The references with their `people`. The best comes first, and its reason names its rivals."""
    if not (few := references[:_TRIED]):
        return []
    keys, what = ", ".join(f"({r.key(party)})::text" for r in few), f"the {party.alias}s of {table.sql}"
    if rows := probe.ask(f"SELECT {keys} FROM {sample_of(table)} {table.bare}", what):
        values = ", ".join(map(quoted, {key for row in rows for key in row if key}))
        query = f"SELECT v, v FROM unnest(ARRAY[{values}]::text[]) v WHERE ({comparable('v', 'text', party.key)}) IN "
        if (known := probe.ask(f"{query}(SELECT t.{party.key.sql} FROM {party.relation.sql} t)", what)) is not None:
            people = dict(known)
            few = [replace(r, people=tuple(people.get(row[n]) for row in rows)) for n, r in enumerate(few)]
    best = few[0]
    for rival in few[1:]:
        best = rival if _beats(rival, best) else best
    others = [reference for reference in few if reference is not best]
    if not best.people and (best.vague or best.join.origins):
        best = replace(best, reason=f"{best.reason}; this path is untried, as no row was sampled")
    if rivals := [_label(r) for r in others if r.resolved or not r.people]:
        ours = f", and {best.resolved} of {len(best.people)} sampled rows resolve" if best.people else ""
        best = replace(best, reason=f"{best.reason}{ours}. Also possible: {'; '.join(dict.fromkeys(rivals))}")
    return [best, *others]


def _label(reference: Reference) -> str:
    end = "".join(re.findall(r"^to_\w+(\..+)", reference.value))
    through = "".join(f" through {relation.bare}{end}" for relation, _ in reference.join.lookups[-1:])
    return reference.start.sql + through + (f" ({reference.resolved} rows)" if reference.people else "")


def _beats(rival: Reference, best: Reference) -> bool:
    """Whether the rows overrule the names, which favour `best`."""
    both = [a == b for a, b in zip(rival.people, best.people, strict=True) if a and b]
    theirs, ours = (len(set(filter(None, reference.people))) for reference in (rival, best))
    if 2 * sum(both) < len(both):
        # They name different people. A longer path then leads to someone else, and a constant is a service's account.
        if len(rival.join.origins) > len(best.join.origins) or theirs == 1 < ours:
            return False
        if ours == 1 and theirs > 2 and rival.resolved >= best.resolved:
            return True
    return rival.resolved > 1.1 * best.resolved
