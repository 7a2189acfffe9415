"""The triggers that screen a watched table's rows."""

import hashlib
from dataclasses import dataclass

from sagdb.config import Watch
from sagdb.db.connection import Connection, Row, column, rows, value
from sagdb.db.host import Column, Table, find_table, identifier, literal
from sagdb.db.rendering import condition, define, render
from sagdb.db.screening import LOCK_PATIENCE, Screen, Source, check_condition
from sagdb.errors import ConfigError


@dataclass(frozen=True)
class BoundWatch:
    watch: Watch
    path: str
    table: Table
    actor: Column
    subject: Column
    at: Column | None
    action: Column | None
    zone: str

    @property
    def function(self) -> str:
        """Named after what it watches, so that an unchanged entry needs no lock on the table."""
        identity = (self.table.label, self.table.inherits, self.actor.name, self.subject.name, self.watch.where)
        return "watch_" + hashlib.sha256(repr((*identity, sorted(self.watch.on))).encode()).hexdigest()[:12]

    @property
    def triggers(self) -> dict[str, str]:
        return {f"sagdb_{self.function}_{event}": event for event in self.watch.on}

    def source(self, relation: str, moment: str, event: str, way: str = "watch") -> Source:
        """The watched rows of `relation`. `moment` and `event` stand in for a missing time and action."""
        at = moment
        if self.at:
            at = str(self.at) if self.at.type == "timestamptz" else f"{self.at}::timestamp AT TIME ZONE {self.zone}"
            at = f"CASE WHEN {self.at} BETWEEN '0002-01-01' AND '9999-01-01' THEN {at} ELSE {moment} END"
        where = f" WHERE {condition(self.watch.where)}" if self.watch.where else ""
        return Source(
            f"{relation} AS {identifier(self.table.name)}{where}",
            str(self.actor),
            str(self.subject),
            at,
            f"{self.action}::text" if self.action else event,
            f"{literal(way)}::text",
            actor_family=self.actor.family,
            subject_family=self.subject.family,
        )

    def existing_rows(self) -> Source:
        return self.source(str(self.table), "NULL::timestamptz", "'insert'::text", "import")


def bind_watch(conn: Connection, screen: Screen, number: int) -> BoundWatch:
    watch, path = screen.config.watches[number], f"watch[{number + 1}]"
    table = find_table(conn, watch.table, f"{path}.table")
    if table.kind not in "rp":
        raise ConfigError(f"{path}.table: {table.label} is not a table; watch the table beneath it")
    if not value(conn, "SELECT has_table_privilege(%s::oid, 'TRIGGER')", [table.oid]):
        raise ConfigError(f"{path}.table: this role may not add a trigger to {table.label}; grant it TRIGGER")
    at = table.column(watch.at, f"{path}.at") if watch.at else None
    if at and at.type not in ("timestamptz", "timestamp", "date"):
        raise ConfigError(f"{path}.at: {at.name!r} is of type {at.type}; name a timestamp or date column")
    if watch.where:
        origin = f"unnest(ARRAY[NULL::{table}]) AS {identifier(table.name)}"
        check_condition(conn, f"{path}.where", origin, watch.where)
    return BoundWatch(
        watch,
        path,
        table,
        table.column(watch.actor, f"{path}.actor"),
        table.column(watch.subject, f"{path}.subject"),
        at,
        table.column(watch.action, f"{path}.action") if watch.action else None,
        literal(screen.config.cycle.timezone),
    )


def bind_watches(conn: Connection, screen: Screen) -> list[BoundWatch]:
    bound: dict[str, BoundWatch] = {}
    for number in range(len(screen.config.watches)):
        watch = bind_watch(conn, screen, number)
        if watch.function in bound:
            raise ConfigError(f"{watch.path} repeats {bound[watch.function].path}; remove one")
        bound[watch.function] = watch
    return list(bound.values())


def installed_triggers(conn: Connection) -> list[Row]:
    """Our triggers on the host's tables, with the copies that partitions inherit."""
    return rows(
        conn,
        """SELECT p.proname AS function, t.tgname AS trigger, t.tgrelid AS oid, t.tgparentid <> 0 AS inherited,
                  format('%I.%I', n.nspname, c.relname) AS label, t.tgenabled IN ('O', 'A') AS enabled
           FROM pg_trigger t JOIN pg_proc p ON p.oid = t.tgfoid
           JOIN pg_class c ON c.oid = t.tgrelid JOIN pg_namespace n ON n.oid = c.relnamespace
           WHERE p.pronamespace = 'sagdb'::regnamespace AND starts_with(p.proname, 'watch_')
           ORDER BY label, trigger""",
    )


def compile_watch(conn: Connection, screen: Screen, watch: BoundWatch) -> None:
    # Only row triggers are copied to every partition, present and future.
    relation = "(SELECT (_row).*)" if watch.table.inherits else "sagdb_rows"
    bulk = watch.source(relation, "$1", "$2")
    named = (watch.actor, watch.subject, watch.at, watch.action)
    body = render(
        "watch",
        watch=watch,
        rows=watch.source(relation, "_moment", "_event"),
        patience=LOCK_PATIENCE,
        enqueue=screen.render("enqueue", bulk),
        log=screen.render("log", bulk, origin=watch.table.label),
        fields=[c.name if c else None for c in named],
        numbers=[c.number if c else None for c in named],
    )
    signature = f"sagdb.{watch.function}()"
    traits = f"SECURITY DEFINER {screen.pinned} SET jit = off SET work_mem = '64MB'"
    define(conn, f"{signature} RETURNS trigger", f"LANGUAGE plpgsql {traits}", body)
    conn.execute("SELECT sagdb.make_private(%s::regprocedure)", [signature])


def plan_triggers(conn: Connection, watches: list[BoundWatch]) -> list[tuple[str, str]]:
    """What it takes to have exactly these watches: a sentence and a statement for each step."""
    installed, steps = installed_triggers(conn), []
    wanted = {(watch.table.oid, name) for watch in watches for name in watch.triggers}
    functions = {watch.function for watch in watches}
    query = """SELECT proname FROM pg_proc
               WHERE pronamespace = 'sagdb'::regnamespace AND starts_with(proname, 'watch_')"""
    for function in sorted(set(column(conn, query)) - functions):
        tables = sorted({t["label"] for t in installed if t["function"] == function and not t["inherited"]})
        sentence = f"stop watching {', '.join(tables) or 'a table that is gone'}"
        steps.append((sentence, f"DROP FUNCTION {identifier('sagdb', function)}() CASCADE"))
    for found in installed:
        name, label = identifier(found["trigger"]), found["label"]
        if found["function"] not in functions:
            continue
        if not found["inherited"] and (found["oid"], found["trigger"]) not in wanted:
            steps.append((f"stop watching {label}", f"DROP TRIGGER {name} ON {label}"))
        elif not found["enabled"]:
            steps.append((f"enable the trigger on {label}", f"ALTER TABLE {label} ENABLE TRIGGER {name}"))
    present = {(found["oid"], found["trigger"]) for found in installed}
    for watch in watches:
        for name, event in watch.triggers.items():
            if (watch.table.oid, name) not in present:
                statement = render("trigger", watch=watch, name=name, event=event)
                steps.append((f"watch {event}s on {watch.table.label}", statement))
    return steps
