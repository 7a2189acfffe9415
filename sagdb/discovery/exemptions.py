"""Exemptions: the tables that say who cares for whom, and not who wrote a row or keeps a list of their own."""

import re

from sagdb.discovery import words
from sagdb.discovery.catalog import Relation
from sagdb.discovery.joins import Join
from sagdb.discovery.people import index_advice
from sagdb.discovery.probe import Probe
from sagdb.discovery.references import Reference
from sagdb.discovery.writing import Block

_CARE = re.compile("care|team|assign|responsib|primary|member|treat|appointment|visit|encounter|caseload|panel|grant")
_WRITER = re.compile("author|edit|record(e|ing)|report|chang|creat|modif|updat|enter|writ|submit|upload|sign(e|ing)")
_BOOKMARK = re.compile(r"favou?rit|bookmark|recent|watch|shortlist|saved|subscri|\b(star(red)?|pin(ned)?|follower)\b")
_DELETED = re.compile("delet|void|retired|remov|discard|archived|cancel|revok|inactive")


def tells_of_care(table: Relation, actors: list[Reference]) -> bool:
    """Whether the name of the table, or of a column that names an actor, speaks of care or of a clinician."""
    said = words.words(" ".join([table.name, *(actor.start.name for actor in actors)]))
    return bool(_CARE.search(" ".join(said)) or (words.ACTORS - words.USERS) & set(said))


def objection(probe: Probe, table: Relation, actor: Reference) -> str | None:
    """Why a row that names this actor is no sign that they care for its subject."""
    column, name, stem = actor.start, words.words(table.name), set(words.stem(actor.start.name))
    linked = {link.column for link in table.declared}
    if column.family == "integer" and column not in linked:
        values = probe.values(table, column.name) or []
        if stem == set(words.words(column.name)) or (len(values) >= 20 and set(values) <= set("01234")):
            return "may hold a code, and not a user's key"
    cares, account = tells_of_care(table, [actor]), stem & {"user", "usr"}
    copied = (words.STALE - {"test"}) & set(name)
    content = [c for c in table.readable if c.type in ("text", "varchar", "json", "jsonb") and not c.indexed]
    wrote = account and not cares and (stem - account - table.noise or set(content) - linked - {column})
    if actor.clerical or copied or wrote or _WRITER.search(" ".join(stem).replace("assign", "")):
        return "seem to name who wrote or changed a row"
    parties = words.SUBJECTS | words.ACTORS
    if _BOOKMARK.search(" ".join(name)) or (account and not cares and set() < parties & set(name) < set(name)):
        return "seem to be lists that users keep for themselves"
    return None


def _alive(table: Relation, alias: str) -> list[str]:
    """SQL conditions that leave out the rows that are marked as deleted."""
    tests = []
    for column in table.readable:
        name, value = words.words(column.name), f"{alias}.{column.sql}"
        marks = _DELETED.search(column.name.lower()) and not {"by", "reason", "id", "user"} & set(name)
        if marks and column.type in ("timestamp", "timestamptz", "date"):
            tests.append(f"{value} is null")
        elif marks:
            tests.append(f"coalesce(lower({value}::text), '') in ('', 'false', 'f', '0', 'n', 'no')")
        elif name[-1:] in (("active",), ("enabled",)):
            tests.append(f"coalesce(lower({value}::text), '') not in ('false', 'f', '0', 'n', 'no')")
        elif name[-1:] in (("status",), ("state",)) and (column.family == "text" or column.type == "enum"):
            tests.append(f"coalesce({value}::text, '') !~* '{_DELETED.pattern}|error'")
    return tests


def exemption(probe: Probe, table: Relation, actor: Reference, subject: Reference, taken: set[str]) -> Block:
    """Its name is added to `taken`."""
    join = actor.join + subject.join
    alive = _alive(table, table.bare)
    for origin, (relation, _) in zip(join.origins, join.lookups, strict=True):
        alive += _alive(relation, origin.rpartition(" ")[2])
    counted = "row that is not marked as deleted" if alive else "row"
    remarks = [f"{actor.reason}, and {subject.reason}. Any such {counted} exempts the pair, however old it is."]
    if not tells_of_care(table, [actor]):
        remarks.append("Caution: nothing says that this is care. If users can add such rows, they exempt themselves.")
    if not (plain := [reference.start for reference in (subject, actor) if reference.plain]):
        remarks.append("Caution: it may read the whole table for each alert.")
    elif not any(column.indexed for column in plain) and (advice := index_advice(probe, table, plain[0])):
        remarks += ["It runs for each alert, so it needs an index first:", advice]
    base = re.sub("[^a-z0-9_]", "", "_".join(words.fold(table.name))).strip("_") or "care_team"
    name = next(n for n in (base, *(f"{base}_{i}" for i in range(2, len(taken) + 3))) if n not in taken)
    taken.add(name)
    block = Block(f"[exemptions.{name}]", remarks, off=True)
    block.set("when", (Join((table.sql,)) + join).exists(actor.finds("actor"), subject.finds("subject"), *alive))
    return block.set("explain", f"The user and the patient appear together in {table.name}.")
