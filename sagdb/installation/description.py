"""A configuration bound to the host: the one description of what should be installed, and installing it."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

from sagdb.compiler import hooks, protects, rules, triggers, watches
from sagdb.compiler.host import identifier, literal
from sagdb.compiler.protects import BoundProtect
from sagdb.compiler.reading import BoundWatch
from sagdb.compiler.rendering import Function
from sagdb.compiler.rules import Screen
from sagdb.config import Config
from sagdb.db.connection import Connection, Row, value
from sagdb.errors import ConfigError, Problems, SagdbError
from sagdb.installation import comparison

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
            *rules.rule_functions(self.screen),
            triggers.row_reader(self.screen, self.watches),
            *(triggers.trigger_function(self.screen, each) for each in self.watches),
            *(triggers.trigger_function(self.screen, each.in_bulk) for each in self.watches if each.in_bulk),
            *(compiled for each in self.protects for compiled in each.functions),
        ]

    @cached_property
    def wanted(self) -> Row:
        """The JSON for the table sagdb.description. `install` adds the functions' fingerprints."""
        parties = (self.screen.actors, self.screen.subjects)
        used = [("rules", party.table, list(filter(None, [party.key, party.merged_into]))) for party in parties]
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


def _entries(
    count: int, bind: Callable[[int], T], refuse_repeat: Callable[[T, list[T]], None], problems: Problems
) -> list[T]:
    bound: list[T] = []
    for number in range(count):
        with problems.caught():
            entry = bind(number)
            refuse_repeat(entry, bound)
            bound.append(entry)
    return bound


def describe(conn: Connection, config: Config, version: int) -> Description:
    """Bind all that can be bound. Without sound actors and subjects nothing can be, and all errors are raised."""
    fatal = Problems()
    found = {area: Problems() for area in ("rules", "triggers", "protection")}
    screen = rules.bind_leniently(conn, config, fatal)
    for rule in config.rules + config.exemptions if screen else ():
        found["rules"].attempt(rules.check_rule, conn, screen, rule)
    found["rules"] += hooks.refusals(conn, config) if screen else []
    screen = screen and rules.with_shown(conn, screen, found["rules"])
    watched = _entries(
        len(config.watches), partial(watches.bind_entry, conn, config), watches.refuse_repeat, found["triggers"]
    )
    bind = partial(protects.bind_entry, conn, config, None if fatal else screen)
    protected = _entries(len(config.protects), bind, protects.refuse_repeat, found["protection"])
    refusals = [Refusal(area, error) for area, errors in found.items() for error in errors]
    if fatal:
        Problems([*fatal, *(refusal.error for refusal in refusals)]).refuse()
    assert screen is not None
    screen = replace(screen, version=literal(version))
    return Description(screen, watches.without_overlap(conn, watched), protected, refusals)


def _in_place(conn: Connection, description: Description) -> Row:
    """The description, with the fingerprints of the installed functions, and the old triggers that are to stay."""
    made = (comparison.stored(conn) or {}).get("functions", {})
    known = {each.signature: made[each.signature] for each in description.functions if each.signature in made}
    kept = []
    if any(refusal.area == "triggers" for refusal in description.refusals):
        # An old trigger goes only where a sound entry has taken its place.
        sound = {each.table.oid for each in description.watches}
        installed = [found for found in comparison.installed_triggers(conn) if not found["inherited"]]
        kept = sorted({found["function"] for found in installed if found["oid"] not in sound})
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
    if any(each.functions for each in description.protects):
        comparison.mend_privileges(conn)
    if attach:
        conn.execute("SELECT sagdb.drop_unused_row_tests()")
    return _sentences(faults)


def close_and_detach(conn: Connection) -> list[str]:
    """Give every protected table a policy that names no column and shows no row. Returns the tables.

    It goes by the stored description alone, so it works however far the host's migration has got.
    """
    wanted = comparison.stored(conn)
    if wanted is None or "protects" not in wanted:
        raise SagdbError("no configuration is in force, so there is nothing to detach; `sagdb doctor` says why")
    wanted.setdefault("detached", value(conn, "SELECT date_trunc('second', sagdb.transaction_time())::text"))
    wanted["protects"] = [each | {"condition": each["closed"]} for each in wanted["protects"]]
    wanted["functions"] = {k: v for k, v in wanted["functions"].items() if not k.startswith("sagdb.protect_")}
    for _, repair in comparison.steps(conn, "policy_faults", wanted | {"keep_closed": True}):
        conn.execute(repair)
    conn.execute("SELECT sagdb.drop_unused_row_tests()")
    comparison.store(conn, wanted)
    return [each["table"] for each in wanted["protects"]]
