"""Binding the [[watch]] entries to the host's tables."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from sagdb.compiler.expressions import (
    check_condition,
    column_or_expression,
    is_array,
    row_of,
)
from sagdb.compiler.host import Column, Table, family, find_table, literal
from sagdb.compiler.reading import BoundWatch
from sagdb.compiler.rules import Screen
from sagdb.config import Config
from sagdb.db.connection import Connection, value
from sagdb.errors import ConfigError, Problems

# A foreign partition gives no rows to a statement trigger, and replication fires none.
_TAKES_STATEMENT_TRIGGERS = """
    SELECT pg_partition_root(root) = root AND bool_and(
               c.relkind <> 'f' AND (c.relkind = 'r' OR pg_has_role(c.relowner, 'USAGE'))
               AND NOT EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = c.oid))
    FROM (SELECT %s::oid) given (root), sagdb.family(root) member JOIN pg_class c ON c.oid = member GROUP BY root"""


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
    """Raises all the entry's errors together."""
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
