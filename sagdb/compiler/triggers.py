"""The functions that a watched table's triggers run."""

from dataclasses import replace

from sagdb.compiler import reading
from sagdb.compiler.expressions import Expression
from sagdb.compiler.host import identifier, literal
from sagdb.compiler.reading import BoundWatch
from sagdb.compiler.rendering import Function, function, render
from sagdb.compiler.rules import LOCK_PATIENCE, STORED_ACCESSES, Screen

# The accesses that a trigger has read already, as its third parameter.
_READ = replace(STORED_ACCESSES, origin="unnest($3)")


def _read(screen: Screen, watch: BoundWatch, relation: str) -> tuple[str, bool]:
    """A query for the rows as an array of accesses, and whether it also gives the rows whose keys were not found."""
    source = watch.source(relation, "_moment", "_event")
    unfound = " OR ".join(f"{field.name} IS NULL" for field in reading.fields(watch) if field.sought)
    if unfound:
        source = reading.accesses(f"(SELECT * FROM sagdb_read WHERE NOT ({unfound}))", "_moment", "_event")
    if watch.later:
        # Auditors see these accesses before they are screened, so their keys are spelled as the log spells them.
        source = replace(STORED_ACCESSES, origin=f"({screen.accesses(source)}) access")
    query = f"SELECT {render('as_accesses', rows=source)}"
    if not unfound:
        return query, False
    read = reading.values_of(watch, relation, f"coalesce({identifier(watch.table.name)}.*) AS whole")
    kept = f"ARRAY(SELECT to_json(whole) FROM sagdb_read WHERE {unfound})"
    return f"WITH sagdb_read AS MATERIALIZED {read}\n{query}, {kept}", True


def trigger_function(screen: Screen, watch: BoundWatch) -> Function:
    kind = "row" if watch.by_row else "partitioned" if watch.stands_in_for else "statement"
    relation = watch.completed("(SELECT (_row).*)" if watch.by_row else "sagdb_rows")
    bulk = watch.source(relation, "$1", "$2") if watch.plain else _READ
    query, seeks = _read(screen, watch, relation)
    stored = [None if isinstance(column, Expression) else column for column in watch.named]
    body = render(
        f"watch/{kind}",
        watch=watch,
        query=query,
        seeks=seeks,
        patience=LOCK_PATIENCE,
        find=screen.flagging(bulk),
        enqueue=render("enqueue", screen=screen, found="$2"),
        log=screen.render("log", bulk, origin=watch.table.label),
        fields=[c.name if c else None for c in stored],
        numbers=[c.number if c else None for c in stored],
    )
    # Each setting costs every statement a little, and a trigger that only stores its rows needs few.
    planning = "" if watch.later and watch.plain else " SET jit = off SET work_mem = '64MB'"
    dates = "" if watch.plain else f" SET DateStyle = {literal(watch.date_style)}"
    traits = f"RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER {screen.pinned}{planning}{dates}"
    return function(f"sagdb.{watch.function}()", traits, body)


def row_reader(screen: Screen, watches: list[BoundWatch]) -> Function:
    """The function that reads a watched row by itself, when its statement could not be read whole or at the time."""
    entries = [
        (
            watch,
            watch.completed(f"json_populate_record(NULL::{watch.table}, $2)"),
            reading.fields(watch),
            reading.accesses(reading.known_values(watch, "_known"), "$4", "$3"),
        )
        for watch in watches
    ]
    dates = f" SET DateStyle = {literal(watches[0].date_style)}" if watches else ""
    return function(
        "sagdb.read_row(text, json, text, timestamptz, jsonb, boolean)",
        f"RETURNS sagdb.reading LANGUAGE plpgsql {screen.pinned} SET lock_timeout = '{LOCK_PATIENCE}'{dates}",
        render("read_row", watches=entries),
    )
