"""Binding the [[watch]] entries to the host's tables."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from sagdb.config import Config, Watch
from sagdb.db.compiling import reading
from sagdb.db.compiling.expressions import (
    Expression,
    check_condition,
    column_or_expression,
    columns_of,
    is_array,
    is_json,
    row_of,
)
from sagdb.db.compiling.triggers import trigger_function
from sagdb.db.connection import Connection, Row, rows, value
from sagdb.db.host import Column, Table, family, find_table, identifier, literal
from sagdb.db.installation.comparison import steps
from sagdb.db.screening import Screen, Source
from sagdb.errors import ConfigError, Problems

# A foreign partition gives no rows to a statement trigger, and replication fires none.
_TAKES_STATEMENT_TRIGGERS = """
    SELECT pg_partition_root(root) = root AND bool_and(
               c.relkind <> 'f' AND (c.relkind = 'r' OR pg_has_role(c.relowner, 'USAGE'))
               AND NOT EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = c.oid))
    FROM (SELECT %s::oid) given (root), sagdb.family(root) member JOIN pg_class c ON c.oid = member GROUP BY root"""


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
    subscribed: bool = False
    """Whether logical replication fills the table."""
    place: int = 1
    """Which of the entries for its table this is."""
    context: tuple[Column, ...] = ()
    date_style: str = "ISO, MDY"
    """How its expressions read a date that is written as text, whatever the writer's session says."""
    partitioned: bool = False
    """Whether statement triggers can stand in for its row triggers, as sql/26_partition_faults.sql explains."""
    stands_in_for: str | None = None
    """For the entry that those statement triggers are made from: the function of the row triggers."""

    @property
    def by_row(self) -> bool:
        """Only row triggers see rows that come by way of a parent, a routing trigger or a subscription."""
        return (self.table.inherits or self.subscribed) and not self.stands_in_for

    @property
    def later(self) -> bool:
        return self.watch.screen == "later"

    @property
    def in_bulk(self) -> "BoundWatch | None":
        """The same entry for statement triggers, if it has those too."""
        return replace(self, partitioned=False, stands_in_for=self.function) if self.partitioned else None

    @property
    def function(self) -> str:
        """Named after what it watches, so that an unchanged entry needs no lock on the table."""
        identity = (self.table.label, self.by_row, self.actor.name, self.subject.name, self.watch.where)
        return "watch_" + hashlib.sha256(repr((*identity, sorted(self.watch.on))).encode()).hexdigest()[:12]

    @property
    def name(self) -> str:
        """What a row that is kept for later knows its entry by. Mending the entry does not change it."""
        return f"{self.table.label} {self.place}"

    @property
    def named(self) -> tuple[Column | None, ...]:
        return self.actor, self.subject, self.at, self.action

    @property
    def columns(self) -> list[Column]:
        """Every column that it may read."""
        read = [
            column for found in (*filter(None, self.named), *self.context) for column in columns_of(self.table, found)
        ]
        return list(dict.fromkeys([*read, *self.table.named_in(self.watch.where or "")]))

    @property
    def relied_on(self) -> list[Column]:
        """The columns whose change would leave its trigger out of date."""
        return [column for column in self.columns if column in self.named + self.context or column.generated]

    @property
    def plain(self) -> bool:
        """Whether it only reads stored columns, which can neither wait nor fail on one row."""
        computed = any(isinstance(c, Expression) or is_array(c) or is_json(c) for c in filter(None, self.named))
        return not (self.watch.where or self.context or computed or any(column.generated for column in self.columns))

    @property
    def wanted(self) -> Row:
        """Its entry in the description of what should be installed."""
        return {
            "table": self.table.label,
            "function": self.function,
            "in_bulk": self.in_bulk and self.in_bulk.function,
            "by_row": self.by_row,
            "events": sorted(self.watch.on),
        }

    @property
    def triggers(self) -> dict[str, str]:
        return {f"sagdb_{self.function}_{event}": event for event in self.watch.on}

    def source(self, relation: str, moment: str, event: str, way: str = "watch") -> Source:
        """The watched rows of `relation`. `moment` and `event` stand in for a missing time and action."""
        if not self.plain:
            return reading.accesses(reading.values_of(self, relation), moment, event, way)
        at = moment
        if self.at:
            at = str(self.at) if self.at.type == "timestamptz" else f"{self.at}::timestamp AT TIME ZONE {self.zone}"
            at = f"CASE WHEN {self.at} BETWEEN '0002-01-01' AND '9999-01-01' THEN {at} ELSE {moment} END"
        return Source(
            f"{relation} AS {identifier(self.table.name)}",
            str(self.actor),
            str(self.subject),
            at,
            f"{self.action}::text" if self.action else event,
            f"{literal(way)}::text",
            actor_family=self.actor.family,
            subject_family=self.subject.family,
        )

    def completed(self, relation: str) -> str:
        """Rows as a trigger is given them, with the values of virtual columns added."""
        if not any(column.generated for column in self.columns):
            return relation
        values = (f"({c.generated})::{c.declared} AS {c}" if c.generated else str(c) for c in self.columns)
        return f"(SELECT {', '.join(values)} FROM {relation} AS given)"

    def existing_rows(self) -> Source:
        return self.source(str(self.table), "NULL::timestamptz", "'insert'::text", "import")


def _check_family(conn: Connection, watch: BoundWatch) -> None:
    virtual = [column for column in watch.columns if column.generated]
    for member in family(conn, watch.table):
        label = member["label"]
        if not member["may_watch"] and not member["is_partition"]:
            raise ConfigError(f"{watch.path}.table: this role may not add a trigger to {label}; grant it TRIGGER")
        for column in virtual:
            if find_table(conn, label, watch.path).columns[column.name].generated != column.generated:
                raise ConfigError(
                    f"{watch.path}.table: {label} generates {column.name} in a way of its own; give it the "
                    f"expression of {watch.table.label}"
                )


def _time(conn: Connection, table: Table, text: str, path: str) -> Column:
    at = column_or_expression(conn, table, text, path)
    if at.type not in ("timestamptz", "timestamp", "date"):
        raise ConfigError(
            f"{path}: {at.name!r} is of type {at.type}; name a timestamp or date column, or convert it, as in "
            "to_timestamp(seconds) or to_timestamp(written, 'DD/MM/YYYY HH24:MI')"
        )
    return at


def _actor(conn: Connection, table: Table, text: str, path: str) -> Column:
    actor = column_or_expression(conn, table, text, path)
    if is_array(actor):
        raise ConfigError(f"{path}: {actor.name!r} is an array, and an access has one actor; choose an element")
    return actor


def bind_entry(conn: Connection, config: Config, number: int) -> BoundWatch:
    """It raises all the entry's errors, as one."""
    watch, path = config.watches[number], f"watch[{number + 1}]"
    table = find_table(conn, watch.table, f"{path}.table")
    if table.kind not in "rp":
        raise ConfigError(f"{path}.table: {table.label} is not a table; watch the table beneath it")
    problems = Problems()
    if not value(conn, "SELECT has_table_privilege(%s::oid, 'TRIGGER')", [table.oid]):
        raise ConfigError(f"{path}.table: this role may not add a trigger to {table.label}; grant it TRIGGER")

    def bound(key: str, text: str | None, bind: Callable[..., Column] = column_or_expression) -> Column | None:
        return None if text is None else problems.attempt(bind, conn, table, text, f"{path}.{key}")

    actor = bound("actor", watch.actor, _actor)
    subject = bound("subject", watch.subject, partial(column_or_expression, many=True))
    at, action = bound("at", watch.at, _time), bound("action", watch.action)
    context = tuple(filter(None, (bound("context", text) for text in watch.context)))
    if watch.where:
        problems.attempt(check_condition, conn, f"{path}.where", row_of(table), watch.where)
    problems.refuse()
    assert actor and subject
    entry = BoundWatch(
        watch,
        path,
        table,
        actor,
        subject,
        at,
        action,
        literal(config.cycle.timezone),
        subscribed=value(conn, "SELECT EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = %s)", [table.oid]),
        context=context,
        date_style=value(conn, "SHOW DateStyle"),
        partitioned=table.kind == "p"
        and watch.on == ("insert",)
        and value(conn, _TAKES_STATEMENT_TRIGGERS, [table.oid]),
    )
    _check_family(conn, entry)
    return entry


def bind_watch(conn: Connection, screen: Screen, number: int) -> BoundWatch:
    return bind_entry(conn, screen.config, number)


def without_overlap(conn: Connection, watches: list[BoundWatch]) -> list[BoundWatch]:
    """Leave to a parent's entry the rows of a child that has the same entry, so that each is screened once."""
    families = [{member["oid"] for member in family(conn, watch.table)} - {watch.table.oid} for watch in watches]
    kept: list[BoundWatch] = []
    for watch in watches:
        covered = {
            event
            for other, members in zip(watches, families, strict=True)
            if watch.table.oid in members and _reads(other) == _reads(watch)
            for event in other.watch.on
        }
        if events := tuple(event for event in watch.watch.on if event not in covered):
            place = 1 + sum(other.table.oid == watch.table.oid for other in kept)
            kept.append(replace(watch, watch=replace(watch.watch, on=events), place=place))
    return kept


def _reads(watch: BoundWatch) -> list[str | None]:
    return [*(column.name if column else None for column in watch.named + watch.context), watch.watch.where]


def refuse_repeat(watch: BoundWatch, earlier: list[BoundWatch]) -> None:
    for other in earlier:
        if other.function == watch.function:
            raise ConfigError(f"{watch.path} repeats {other.path}; remove one")


def bind_watches(conn: Connection, screen: Screen) -> list[BoundWatch]:
    bound: list[BoundWatch] = []
    for number in range(len(screen.config.watches)):
        watch = bind_watch(conn, screen, number)
        refuse_repeat(watch, bound)
        bound.append(watch)
    return bound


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
    compiled = trigger_function(screen, watch)
    conn.execute(compiled.statement)
    conn.execute("SELECT sagdb.make_private(%s::regprocedure)", [compiled.signature])


def plan_triggers(conn: Connection, watches: list[BoundWatch]) -> list[tuple[str, str]]:
    """What it takes to have exactly these watches: a sentence and a statement for each step."""
    return steps(conn, "trigger_faults", {"watches": [watch.wanted for watch in watches]})
