"""`apply`: check a configuration against the database, store it and compile it, all or nothing."""

from dataclasses import dataclass, field

from sagdb.config import Config
from sagdb.db import deferred, queue, settings
from sagdb.db.connection import Connection, Row
from sagdb.db.locks import politely
from sagdb.errors import Problems
from sagdb.installation import comparison
from sagdb.installation.backtest import backtest
from sagdb.installation.cautions import cautions
from sagdb.installation.consequences import consequences
from sagdb.installation.description import Description, changes, close_and_detach, describe, install
from sagdb.installation.evidence import Evidence, evidence
from sagdb.installation.grouping import grouped
from sagdb.installation.survey import survey_logged, survey_watched


@dataclass(frozen=True)
class Applied:
    version: int
    changes: list[str]
    deferred: bool
    """Whether the running cycle keeps an earlier version's budget, payoffs and cycle settings."""
    warnings: list[str] = field(default_factory=list)
    """What `apply` cannot mend or has assumed, each with what to do about it."""


@dataclass(frozen=True)
class Rehearsal:
    changes: list[str]
    counts: list[Row]
    """The alerts that each rule would have raised. A count is None where its rows could not be read."""
    remarks: list[str]
    warnings: list[str]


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


def _edits(conn: Connection, config: Config) -> list[str]:
    return _differences(settings.load(conn).document if settings.latest_version(conn) else {}, config.document)


def _check(conn: Connection, config: Config, version: int) -> Description:
    """Raises together all the errors that only the database can show."""
    problems = Problems()
    problems.attempt(settings.check_timezone, conn, config.cycle.timezone)
    description = problems.attempt(describe, conn, config.with_cycle(timezone="UTC") if problems else config, version)
    problems += [refusal.error for refusal in description.refusals] if description else []
    problems.refuse()
    assert description is not None
    return description


def add_errors(conn: Connection, config: Config, problems: Problems) -> None:
    """To the errors that reading a file has found, add those that the database shows in the rest of it."""
    more = Problems()
    with more.caught():
        politely(conn, lambda: _check(conn, config, 1))
    # The reader has put a stand-in where it refused a value, so errors about such a key would only repeat its own.
    refused = tuple(error.key + end for error in problems if error.key for end in ":.")
    problems += [error for error in more if not str(error).startswith(refused)]


def _warnings(conn: Connection, description: Description, faults: list[Row], shown: Evidence) -> list[str]:
    found = [(fault["detail"], fault["mend"]) for fault in faults]
    found += [(each.detail, each.mend) for each in (*shown.faults, *shown.cautions, *cautions(conn, description))]
    if assumed := description.screen.config.assumption:
        found.append((assumed, "import an old log, or set it from the counts of `sagdb apply --dry-run`"))
    config = description.screen.config
    for shortfall in config.shortfalls(config.expected, config.cycle.spendable):
        found.append((shortfall, "change that setting, or the budget; `sagdb solve` shows the outcome"))
    kept = grouped([detail for detail, _ in found])
    return [f"{found[place][0]}{more}. Mend: {found[place][1]}" for place, more in kept]


def _in_force(conn: Connection) -> Config | None:
    return settings.load(conn) if settings.latest_version(conn) else None


def _names_other_people(conn: Connection, config: Config) -> bool:
    """Whether a key that is stored already could mean someone else under `config`."""
    old = _in_force(conn) or config
    return any(
        (a.table, a.key) != (b.table, b.key) for a, b in ((old.actors, config.actors), (old.subjects, config.subjects))
    )


def apply(conn: Connection, config: Config) -> Applied:
    old = _in_force(conn)
    if _names_other_people(conn, config):
        deferred.screen_all(conn)

    def work() -> tuple[Description, int, list[str], bool]:
        settings.lock(conn)
        edits, version = _edits(conn, config), settings.version_for(conn, config)
        description = _check(conn, config, version)
        edits += consequences(conn, config)
        edits += ["attach again"] if "detached" in (comparison.stored(conn) or {}) else []
        settings.store(conn, config)
        adopted = settings.adopt(conn)
        return description, version, edits + install(conn, description), adopted

    description, version, done, adopted = politely(conn, work)
    queue.retry_set_aside(conn)
    queue.rescreen_all(conn)
    with conn.transaction():
        conn.execute("SET LOCAL lock_timeout = '2s'")
        description.screen.enter(conn)
        shown = evidence(conn, description)
        shown.cautions += backtest(conn, description, old).cautions
        warnings = _warnings(conn, description, comparison.present_faults(conn), shown)
    return Applied(version, done, not adopted, warnings)


def detach(conn: Connection) -> list[str]:
    """Free the host's tables for a migration, until the next `apply`. Returns the protected ones, which stay closed."""

    def work() -> list[str]:
        settings.lock(conn)
        return close_and_detach(conn)

    return politely(conn, work)


def rehearsal(conn: Connection, config: Config) -> Rehearsal:
    """What `apply` would change, and what the rules would have found. It writes nothing."""

    def work() -> Rehearsal:
        description = _check(conn, config, settings.version_for(conn, config))
        screen = description.screen
        logged = survey_logged(conn, screen)
        watched = [survey_watched(conn, screen, watch) for watch in description.watches]
        blind = watched and not any(found.counted for found in watched)
        counts = [
            {
                "rule": name or "(any rule)",
                "alerts_in_log": logged.alerts[name],
                "alerts_in_watched_tables": None if blind else sum(found.alerts[name] for found in watched),
            }
            for name in [*(rule.name for rule in config.rules), None]
        ]
        done, lasting = changes(conn, description)
        remarks = [remark for found in (logged, *watched) for remark in found.remarks]
        shown = evidence(conn, description, in_full=True)
        tested = backtest(conn, description, _in_force(conn), in_full=True)
        shown.cautions += tested.cautions
        remarks += shown.remarks + tested.remarks
        edits = _edits(conn, config) + consequences(conn, config)
        return Rehearsal(edits + done, counts, remarks, _warnings(conn, description, lasting, shown))

    return politely(conn, work)
