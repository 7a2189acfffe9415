"""The [actors] and [subjects] of the file."""

from itertools import product

from sagdb.discovery import words
from sagdb.discovery.catalog import Column, Relation
from sagdb.discovery.joins import Join
from sagdb.discovery.links import Schema
from sagdb.discovery.parties import Party
from sagdb.discovery.places import places
from sagdb.discovery.probe import BIG, Probe
from sagdb.discovery.writing import Block, listed, one_line
from sagdb.errors import SagdbError


def index_advice(probe: Probe, relation: Relation, column: Column) -> str | None:
    """The statement for an index that a look-up by this column needs, unless the table is known to be small."""
    if column.indexed or relation.kind not in "rpm":
        return None
    size = probe.size(relation)
    if size is not None and size < BIG:
        return None
    return one_line(f"  CREATE INDEX {'CONCURRENTLY ' * (relation.kind != 'p')}ON {relation.sql} ({column.sql});")


def party_block(schema: Schema, party: Party) -> Block:
    block = Block(f"[{party.alias}s]")
    rivals = f" Also weighed: {listed([r.sql for r in party.rivals])}; --{party.alias}s names another."
    reason = f"Chosen because {'; '.join(party.reasons)}.{rivals if party.rivals else ''}"
    block.set("table", party.relation.sql, reason)
    block.set("key", party.key.name, f"It {party.key_reason}.")
    if advice := index_advice(schema.probe, party.relation, party.key):
        block.say("Each access is looked up by this key, which has no index:", advice)
    _several_rows(schema.probe, party, block)
    _display(schema, party, block)
    (_login if party.alias == "actor" else _merged_into)(schema, party, block)
    return block


def _several_rows(probe: Probe, party: Party, block: Block) -> None:
    relation, key = party.relation, party.key
    if key.unique:
        return
    sites = [column for column in relation.readable if words.TENANTS & set(words.words(column.name))]
    tenants = [column for column in sites if column.primary and key.primary]
    repeats = f"SELECT count(k) - count(DISTINCT k) FROM (SELECT {key.sql} AS k FROM {relation.sql} LIMIT {BIG}) t"
    found = probe.ask(repeats, relation)
    if tenants and found != [(0,)]:
        raise SagdbError(
            f"the key of {relation.sql} is {tenants[0].sql} with {key.sql}, and {key.sql} alone would take different "
            f"people for one; create a view with a column `id` that joins the two, and name it with --{party.alias}s"
        )
    if tenants:
        block.say(f"Caution: it is only unique with {tenants[0].sql}. If it ever repeats, two people become one.")
    elif found is None:
        block.set("several_rows", True, "Whether the key repeats could not be read. If it does:", off=True)
    elif found[0][0]:
        block.set("several_rows", True, "The key repeats. Rows with the same key are taken to be one person.")
        if sites:
            block.say(f"Caution: that is wrong if each {sites[0].sql} numbers its own people; name a view instead.")


def _display(schema: Schema, party: Party, block: Block) -> None:
    # A display expression calls the table by its own name.
    near = places(schema, party.relation, party.key, party.relation.bare, party.role, prefix="detail_")
    filled = [p for p in near if all(schema.probe.values(link.source, link.column.name) != [] for link in p.route)]
    for among, meaning in product((filled, near), ("last", "full")):
        for place in among:
            if not (names := place.texts(meaning)[:1]):
                continue
            cells = place.texts("first")[:1] + names
            shown = [cell.column.name if cell.column else cell.text for cell in cells]
            if place.join != Join():
                name = f"concat_ws(' ', {', '.join(cell.text for cell in cells)})"
                shown = [place.join.scalar(f"string_agg(distinct {name}, ' / ')")]
            block.set("display", shown, "Auditors see this name beside the key.")
            return


def _login(schema: Schema, party: Party, block: Block) -> None:
    columns = [column for column in party.relation.having("login") if column.family == "text"]
    roles = {name for (name,) in schema.probe.ask("SELECT rolname FROM pg_roles", "the database roles") or []}
    for column in columns:
        values = set(schema.probe.values(party.relation, column.name) or [])
        if values and 2 * len(values & roles) >= len(values):
            reason = f"{len(values & roles)} of its {len(values)} sampled values are names of database roles."
            block.set("login", column.name, reason)
            return
    if columns:
        reason = "It looks like a login name, but few or none are database roles. Use it if people connect as these."
        block.set("login", columns[0].name, reason, off=True)


def _merged_into(schema: Schema, party: Party, block: Block) -> None:
    relation, probe = party.relation, schema.probe
    for column in relation.having("merged"):
        if column.family != party.key.family or column == party.key:
            continue
        declared = [
            far for link in relation.declared if relation.is_table for near, far in link.pairs if near == column
        ]
        values = probe.values(relation, column.name)
        evidence = "a foreign key" if party.key in declared else schema.confirm(values, relation, party.key)
        reason = f"By its name, it says which record this one was merged into ({evidence or 'no sampled row has one'})."
        if party.key not in declared and (declared or (values and not evidence)):
            block.say(f"{column.sql} is named like a merge column, but does not hold this table's keys.")
        elif advice := index_advice(probe, relation, column):
            why = "Each request looks records up by it, and the table may be too big for that without an index. First:"
            block.set("merged_into", column.name, reason, why, advice, off=True)
            return
        else:
            block.set("merged_into", column.name, reason)
            return
    others = [t.sql for t in schema.tables if {"merge", "merged"} & set(words.words(t.name))]
    if others:
        block.say(f"Merges may be recorded in {listed(others)}. `merged_into` takes a column, which a view can add.")
