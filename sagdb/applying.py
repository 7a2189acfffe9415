"""`apply`: check a configuration against the database, store it and compile it, all or nothing."""

from dataclasses import dataclass, replace

import psycopg

from sagdb.config import Config
from sagdb.db import queue, screening, settings
from sagdb.db.connection import Connection, Row, describe
from sagdb.db.locks import politely
from sagdb.db.protect import bind_protects, plan_policies
from sagdb.db.screening import Screen, Source
from sagdb.db.watch import BoundWatch, bind_watches, compile_watch, plan_triggers
from sagdb.errors import ConfigError


@dataclass(frozen=True)
class Applied:
    version: int
    changes: list[str]
    deferred: bool
    """Whether the running cycle keeps an earlier version's budget, payoffs and cycle settings."""


@dataclass(frozen=True)
class _Checked:
    screen: Screen
    watches: list[BoundWatch]
    changes: list[str]
    statements: list[str]


def _differences(old: object, new: object, path: str = "") -> list[str]:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if old == new else [f"change {path} from {old!r} to {new!r}"]
    found = []
    for key in dict.fromkeys([*new, *old]):
        here = f"{path}.{key}" if path else key
        if here in ("watch", "protect"):
            found += [f"change the [[{here}]] entries"] if old.get(key) != new.get(key) and key in old else []
        elif not path or (key in old and key in new):
            found += _differences(old.get(key, {}), new.get(key, {}), here)
        elif key in new:
            found.append(f"add {here}" if isinstance(new[key], dict) else f"set {here} to {new[key]!r}")
        else:
            found.append(f"remove {here}")
    return found


def _check(conn: Connection, config: Config) -> _Checked:
    settings.check_timezone(conn, config.cycle.timezone)
    screen = screening.bind_checked(conn, config)
    watches = bind_watches(conn, screen)
    steps = plan_triggers(conn, watches) + plan_policies(conn, bind_protects(conn, screen))
    stored = settings.load(conn).document if settings.latest_version(conn) else {}
    changes = _differences(stored, config.document) + [sentence for sentence, _ in steps]
    return _Checked(screen, watches, changes, [statement for _, statement in steps])


def apply(conn: Connection, config: Config) -> Applied:
    def work() -> Applied:
        settings.lock(conn)
        checked = _check(conn, config)
        version = settings.store(conn, config)
        screening.compile_rules(conn, checked.screen, version)
        for watch in checked.watches:
            compile_watch(conn, checked.screen, watch)
        adopted = settings.adopt(conn)
        # Last, so that the host's tables are locked for as short a time as can be.
        for statement in checked.statements:
            conn.execute(statement)
        return Applied(version, checked.changes, deferred=not adopted)

    applied = politely(conn, work)
    queue.retry_set_aside(conn)
    queue.rescreen_all(conn)
    return applied


def _count(conn: Connection, screen: Screen, source: Source) -> dict[str | None, int]:
    try:
        with conn.transaction():
            return screening.count_alerts(conn, screen, source)
    except psycopg.DataError as error:
        if len(screen.config.rules) > 1:
            for rule in screen.config.rules:
                _count(conn, replace(screen, config=replace(screen.config, rules=(rule,))), source)
        paths = " or ".join(rule.path for rule in screen.config.rules + screen.config.exemptions)
        raise ConfigError(f"{paths} raises an error on stored rows: {describe(error)}; guard against it") from None


def rehearse(conn: Connection, config: Config) -> tuple[list[str], list[Row]]:
    """What `apply` would change, and the alerts that each rule would have raised. It writes nothing."""

    def work() -> tuple[list[str], list[Row]]:
        checked = _check(conn, config)
        logged = _count(conn, checked.screen, screening.STORED_ACCESSES)
        watched = [_count(conn, checked.screen, watch.existing_rows()) for watch in checked.watches]
        counts = [
            {
                "rule": name or "(any rule)",
                "alerts_in_log": logged.get(name, 0),
                "alerts_in_watched_tables": sum(found.get(name, 0) for found in watched),
            }
            for name in [*(rule.name for rule in config.rules), None]
        ]
        return checked.changes, counts

    return politely(conn, work)
