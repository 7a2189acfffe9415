"""A configuration bound to the host: the one description of what should be installed, and installing it."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

from sagdb.config import Config
from sagdb.db import comparison, protect, screening, watch
from sagdb.db.connection import Connection, Row, value
from sagdb.db.host import identifier, literal
from sagdb.db.protect import BoundProtect
from sagdb.db.rendering import Function
from sagdb.db.screening import Screen
from sagdb.db.watch import BoundWatch
from sagdb.errors import ConfigError

T = TypeVar("T")


class Refusal(NamedTuple):
    """A rule or an entry that does not fit the host."""

    area: str
    """`rules`, `triggers` or `protection`."""
    error: ConfigError


@dataclass(frozen=True)
class Description:
    screen: Screen
    watches: list[BoundWatch]
    protects: list[BoundProtect]
    refusals: list[Refusal]

    @cached_property
    def functions(self) -> list[Function]:
        return [
            *screening.rule_functions(self.screen),
            watch.row_reader(self.screen, self.watches),
            *(watch.trigger_function(self.screen, each) for each in self.watches),
        ]

    @cached_property
    def wanted(self) -> Row:
        """As the table sagdb.description explains it, less what only installing can tell."""
        used = [("rules", party.table, [party.key]) for party in (self.screen.actors, self.screen.subjects)]
        used += [("triggers", each.table, each.relied_on) for each in self.watches]
        wanted = {
            "columns": [
                {"area": area, "table": table.label, "name": c.name, "type": c.declared, "generated": c.generated}
                for area, table, columns in used
                for c in columns
            ],
            "watches": [each.wanted for each in self.watches],
            "protects": [each.wanted for each in self.protects],
            # A broken rule is compiled all the same: screening names it whenever it fails.
            "refused": [{"area": area, "detail": str(error)} for area, error in self.refusals if area != "rules"],
        }
        source = json.dumps([self.functions, wanted], sort_keys=True)
        return wanted | {"source": hashlib.sha256(source.encode()).hexdigest()}


def describe(conn: Connection, config: Config, version: int) -> Description:
    """Bind all that can be bound. Only the actors or the subjects being wrong is an error."""
    screen = replace(screening.bind(conn, config), version=literal(version))
    refusals = []
    for rule in config.rules + config.exemptions:
        try:
            screening.check_rule(conn, screen, rule)
        except ConfigError as error:
            refusals.append(Refusal("rules", error))

    def entries(
        area: str, count: int, bind: Callable[[Connection, Screen, int], T], refuse_repeat: Callable[[T, list[T]], None]
    ) -> list[T]:
        bound: list[T] = []
        for number in range(count):
            try:
                entry = bind(conn, screen, number)
                refuse_repeat(entry, bound)
                bound.append(entry)
            except ConfigError as error:
                refusals.append(Refusal(area, error))
        return bound

    watches = entries("triggers", len(config.watches), watch.bind_watch, watch.refuse_repeat)
    protects = entries("protection", len(config.protects), protect.bind_protect, protect.refuse_repeat)
    return Description(screen, watch.without_overlap(conn, watches), protects, refusals)


def _in_place(conn: Connection, description: Description) -> Row:
    """The description, with what is installed now and is to be judged or left as it is."""
    made = (comparison.stored(conn) or {}).get("functions", {})
    known = {each.signature: made[each.signature] for each in description.functions if each.signature in made}
    kept = []
    if any(refusal.area == "triggers" for refusal in description.refusals):
        # An old trigger goes only where a sound entry has taken its place.
        sound = {each.table.oid for each in description.watches}
        triggers = [found for found in watch.installed_triggers(conn) if not found["inherited"]]
        kept = sorted({found["function"] for found in triggers if found["oid"] not in sound})
    return description.wanted | {"functions": known, "kept": kept}


def changes(conn: Connection, description: Description) -> tuple[list[str], list[Row]]:
    """What `install` would do beside compiling, in words, and the faults that it would leave."""
    faults = comparison.compare(conn, _in_place(conn, description))
    return _sentences(faults), [fault for fault in faults if not fault["change"]]


def _sentences(faults: list[Row]) -> list[str]:
    return list(dict.fromkeys(fault["change"] for fault in faults if fault["change"]))


def install(conn: Connection, description: Description, *, attach: bool = True, release: bool = True) -> list[str]:
    """Compile, and run the comparison's repairs. Returns what changed.

    Without `attach` it leaves the host alone, and without `release` it opens no table that is protected now.
    """
    wanted = _in_place(conn, description)
    faults = comparison.compare(conn, wanted | {"keep_closed": not release}) if attach else []
    owner = value(conn, "SELECT pg_get_userbyid(relowner) FROM pg_class WHERE oid = 'sagdb.installation'::regclass")
    wanted["functions"] = {}
    for signature, statement in description.functions:
        is_new = value(conn, "SELECT to_regprocedure(%s) IS NULL", [signature])
        if is_new and not attach:
            continue
        conn.execute(statement)
        if is_new:
            conn.execute(f"ALTER FUNCTION {signature} OWNER TO {identifier(owner)}")
            conn.execute("SELECT sagdb.make_private(%s::regprocedure)", [signature])
        wanted["functions"][signature] = value(conn, "SELECT sagdb.fingerprint(%s)", [signature])
    comparison.store(conn, wanted)
    # Last, so that the host's tables are locked for as short a time as can be. Privileges come first, because a
    # later repair may drop a function that they name.
    for fault in sorted(faults, key=lambda fault: fault["area"] != "roles"):
        if fault["repair"]:
            conn.execute(fault["repair"])
    return _sentences(faults)
