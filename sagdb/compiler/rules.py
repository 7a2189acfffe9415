"""Binding the rules to the host's tables, checking them, and compiling them."""

from dataclasses import dataclass, replace

from sagdb.compiler import hooks, lookups
from sagdb.compiler.expressions import as_text, check_condition, column_or_expression, fault_in
from sagdb.compiler.host import Column, Table, find_table, identifier, is_unique, literal
from sagdb.compiler.rendering import Function, function, render
from sagdb.compiler.showing import Shown, values_for
from sagdb.config import Config, Party, Rule
from sagdb.db.connection import Connection, value
from sagdb.db.settings import length_of
from sagdb.errors import ConfigError, Problems

# How long screening waits for a locked host table before it leaves the access for later.
LOCK_PATIENCE = "250ms"
# More merged records than this for one subject are taken for a placeholder, not for a person.
MOST_MERGED = 1000


@dataclass(frozen=True)
class BoundParty:
    table: Table
    key: Column
    display: tuple[Column, ...]
    login: Column | None
    unique: bool = False
    """Whether a key is sure to have only one row."""
    merged_into: Column | None = None
    email: Column | None = None
    manager_email: Column | None = None


@dataclass(frozen=True)
class Source:
    """Accesses to screen: SQL for each field, and the FROM clause that they come out of."""

    origin: str
    """The FROM clause. It is not the log's column `origin`, which names a watched table or a file."""
    actor: str
    subject: str
    at: str
    action: str
    source: str
    context: str = "NULL::jsonb"
    actor_family: str | None = None
    subject_family: str | None = None
    logged_at: str = "NULL::timestamptz"


@dataclass(frozen=True)
class Screen:
    config: Config
    actors: BoundParty
    subjects: BoundParty
    version: str = "sagdb.applied_version()"
    """SQL for the configuration's version."""
    shown: tuple[tuple[Rule, Shown], ...] = ()
    """What is kept with an alert for each rule. `with_shown` finds it."""

    @property
    def rules(self) -> list[Rule]:
        return sorted(self.config.rules, key=lambda rule: rule.name)

    @property
    def schemas(self) -> list[str]:
        """Where a rule's unqualified names are looked up, whatever the caller's search_path."""
        parties = (self.actors, self.subjects)
        found = [p.table.schema for p in parties] + [p.key.type_schema for p in parties] + ["public"]
        return [schema for schema in dict.fromkeys(found) if schema != "pg_catalog"]

    @property
    def origin(self) -> str:
        """A FROM clause in which a rule can be planned."""
        return f"{self.actors.table} actor, {self.subjects.table} subject, unnest(NULL::sagdb.attempt[]) access"

    @property
    def length(self) -> str:
        return length_of(self.config)

    @property
    def settings(self) -> list[str]:
        """What rules run under, so that nothing that the caller has set can change or break them."""
        path = ", ".join(["pg_catalog", *map(identifier, self.schemas), "pg_temp"])
        zone = literal(self.config.cycle.timezone)
        return [f"search_path = {path}", f"timezone = {zone}", "row_security = on"]

    @property
    def pinned(self) -> str:
        """The same, as a function's SET clauses."""
        return " ".join(f"SET {setting}" for setting in self.settings)

    def enter(self, conn: Connection) -> None:
        """Put the open transaction under those settings."""
        conn.execute("; ".join(f"SET LOCAL {setting}" for setting in self.settings))

    def period_of(self, moment: str) -> str:
        """SQL for the calendar period around a moment."""
        calendar = map(literal, (self.config.cycle.timezone, self.length, self.config.cycle.starts))
        return f"sagdb.period_from({moment}, {', '.join(calendar)})"

    def type_of(self, rules: str) -> str:
        """SQL for the type of an access that matched the array `rules`."""
        by_harm = sorted(
            self.config.types, key=lambda t: (t.payoffs.auditor_missed, -len(t.rules), t.payoffs.warn != "always")
        )
        return render("type_of", types=by_harm, rules=rules)

    def accesses(self, source: Source) -> str:
        """A query for the source's rows as rules see them, with each key also in the host's type."""
        fields = {}
        for role, key, raw, family in (
            ("actor", self.actors.key, source.actor, source.actor_family),
            ("subject", self.subjects.key, source.subject, source.subject_family),
        ):
            text = f'({raw}::text COLLATE "default")'
            direct = family == key.family and family in ("integer", "uuid")
            fields[role] = text if direct else key.canonical(text)
            fields[f"_{role}"] = raw if direct else key.typed(text)
        fields |= {"at": source.at, "action": source.action, "source": source.source, "context": source.context}
        fields["_logged_at"] = source.logged_at
        return f"SELECT {', '.join(f'{sql} AS {name}' for name, sql in fields.items())} FROM {source.origin}"

    def render(self, template: str, source: Source, **values: object) -> str:
        return render(template, screen=self, accesses=self.accesses(source), **values)

    def flagging(self, source: Source) -> str:
        """A query for one array of the source's accesses that raise an alert or cannot be screened."""
        return f"SELECT ARRAY(SELECT ROW(found.*)::sagdb.flagged FROM ({self.render('flagged', source)}) found)"


def _readable(conn: Connection, name: str, path: str) -> Table:
    table = find_table(conn, name, path)
    query = "SELECT has_any_column_privilege(%s::oid, 'SELECT') AND has_schema_privilege(%s, 'USAGE')"
    if not value(conn, query, [table.oid, table.schema]):
        raise ConfigError(f"{path}: this role cannot read {table.label}; grant it USAGE and SELECT")
    return table


def _bind_party(conn: Connection, party: Party, path: str, problems: Problems) -> BoundParty | None:
    table = problems.attempt(_readable, conn, party.table, f"{path}.table")
    if table is None:
        return None
    key = problems.attempt(table.key, party.key, f"{path}.key")
    login = problems.attempt(table.column, party.login, f"{path}.login") if party.login else None
    merged = problems.attempt(table.key, party.merged_into, f"{path}.merged_into") if party.merged_into else None
    if key and merged and (merged == key or merged.family != key.family):
        problem = f"{path}.merged_into: {merged.name!r} must be another column of the type of {key.name!r}"
        problems.append(ConfigError(f"{problem}; use a view that casts it"))
    # A stand-in for the key lets the rules be checked all the same.
    key = key or Column("", 0, "text", "pg_catalog")
    return BoundParty(table, key, (), login, is_unique(conn, table, key), merged)


def _with_expressions(conn: Connection, bound: BoundParty, party: Party, path: str, problems: Problems) -> BoundParty:
    found = (
        problems.attempt(column_or_expression, conn, bound.table, text, f"{path}.display") for text in party.display
    )
    email, manager_email = (
        problems.attempt(column_or_expression, conn, bound.table, text, f"{path}.{key}") if text else None
        for key, text in (("email", party.email), ("manager_email", party.manager_email))
    )
    return replace(bound, display=tuple(filter(None, found)), email=email, manager_email=manager_email)


def bind_leniently(conn: Connection, config: Config, problems: Problems) -> Screen | None:
    """As `bind`, but it adds its errors to `problems`. After an error, use the result only to look for others."""
    actors = _bind_party(conn, config.actors, "actors", problems)
    subjects = _bind_party(conn, config.subjects, "subjects", problems)
    if actors is None or subjects is None:
        return None
    Screen(config, actors, subjects).enter(conn)
    actors = _with_expressions(conn, actors, config.actors, "actors", problems)
    return Screen(config, actors, _with_expressions(conn, subjects, config.subjects, "subjects", problems))


def bind(conn: Connection, config: Config) -> Screen:
    """Find the actors and subjects, and give the transaction the settings that rules run under."""
    problems = Problems()
    screen = bind_leniently(conn, config, problems)
    problems.refuse()
    assert screen is not None
    return screen


def check_rule(conn: Connection, screen: Screen, rule: Rule) -> None:
    check_condition(conn, f"{rule.path}.when", screen.origin, rule.when)


def with_shown(conn: Connection, screen: Screen, problems: Problems) -> Screen:
    """A value in a rule's `show` that does not fit is an error. A default that does not is left out."""
    shown = []
    for rule in screen.rules:
        faults = {pair: fault_in(conn, screen.origin, pair[1]) for pair in values_for(rule)}
        if rule.show is not None:
            problems += [ConfigError(f"{rule.path}.show: {fault}") for fault in faults.values() if fault]
        shown.append((rule, tuple(pair for pair, fault in faults.items() if not fault)))
    return replace(screen, shown=tuple(shown))


def bind_checked(conn: Connection, config: Config) -> Screen:
    """`bind`, refusing the first rule or exemption that does not fit today's columns."""
    screen = bind(conn, config)
    for rule in config.rules + config.exemptions:
        check_rule(conn, screen, rule)
    return screen


def _display(party: BoundParty) -> str:
    return render("display_name", party=party, shown=[as_text(found) for found in party.display])


def _actors_of_login(actors: BoundParty) -> str:
    """Every actor that has this login; without a login column, the one whose key it is."""
    found = (
        f'actor.{actors.login}::text = $1 COLLATE "default"'
        if actors.login
        else f"actor.{actors.key} = {actors.key.typed('$1')}"
    )
    return f"BEGIN RETURN QUERY SELECT {actors.key.canonical_of('actor')} FROM {actors.table} actor WHERE {found}; END"


def rule_functions(screen: Screen) -> list[Function]:
    """What takes the place of the schema's placeholder functions."""
    config = screen.config
    traits = f"LANGUAGE plpgsql {screen.pinned} SET lock_timeout = '{LOCK_PATIENCE}'"
    generic = "SET plan_cache_mode = force_generic_plan"
    as_owner = f"LANGUAGE plpgsql STABLE SECURITY DEFINER {screen.pinned} SET jit = off"
    parties = (("actor", screen.actors), ("subject", screen.subjects))
    functions = [
        function(
            "sagdb.screen(sagdb.attempt)",
            f"RETURNS sagdb.screening {traits} {generic}",
            render("screen", screen=screen),
        ),
        function(
            "sagdb.screen_set(timestamptz, sagdb.flagged[], integer)",
            f"RETURNS boolean {traits} SET work_mem = '64MB'",
            render(
                "screen_set",
                find=screen.flagging(replace(STORED_ACCESSES, origin="unnest($2)", logged_at="logged_at")),
                enqueue=render("enqueue", screen=screen, found="$2", cycle="$3"),
            ),
        ),
        function("sagdb.hook_keys(text, text[])", f"RETURNS text[] {traits}", hooks.body(config)),
        function(
            "sagdb.look_up(text, text, text[])",
            f"RETURNS jsonb {traits} SET jit = off",
            lookups.body(screen.actors, screen.subjects),
        ),
        function("sagdb.matching(sagdb.attempt)", f"RETURNS jsonb {traits}", render("explain", screen=screen)),
        function(
            "sagdb.evidence(sagdb.attempt, text[])",
            f"RETURNS jsonb {traits} {generic}",
            render("evidence", screen=screen, shown=screen.shown),
        ),
        function(
            "sagdb.find_people(text, text, integer)",
            f"RETURNS TABLE (key text, name text) {as_owner}",
            render("find_people", parties=[(name, p, [as_text(c) for c in p.display]) for name, p in parties]),
        ),
        function("sagdb.actors_of_login(text)", f"RETURNS SETOF text {as_owner}", _actors_of_login(screen.actors)),
        function(
            "sagdb.addresses_of(text, boolean)",
            f"RETURNS text[] {as_owner} SET lock_timeout = '{LOCK_PATIENCE}'",
            render(
                "addresses_of",
                party=screen.actors,
                columns=[found and as_text(found) for found in (screen.actors.email, screen.actors.manager_email)],
            ),
        ),
        function(
            "sagdb.holders_of(text)",
            f"RETURNS bigint {as_owner} SET lock_timeout = '{LOCK_PATIENCE}'",
            render("holders_of", party=screen.actors, email=screen.actors.email and as_text(screen.actors.email)),
        ),
        function(
            "sagdb.same_subjects(text)",
            f"RETURNS text[] {as_owner} {generic}",
            render("same_subjects", party=screen.subjects, most=MOST_MERGED),
        ),
    ]
    for signature, result, expression in (
        ("type_of(text[])", "text", screen.type_of("$1")),
        ("applied_version()", "integer", screen.version),
        ("notifies()", "boolean", literal(config.notify)),
        ("protects()", "boolean", literal(bool(config.protects))),
        ("merges()", "boolean", literal(screen.subjects.merged_into is not None)),
        ("actor_key(text)", "text", screen.actors.key.canonical("$1")),
    ):
        traits = f"RETURNS {result} LANGUAGE sql STABLE"
        functions.append(function(f"sagdb.{signature}", traits, f"SELECT {expression}"))
    traits = f"RETURNS text LANGUAGE plpgsql STABLE SECURITY DEFINER {screen.pinned}"
    for name, body in (
        ("subject_key", f"BEGIN RETURN {screen.subjects.key.canonical('$1')}; END"),
        ("actor_of_login", render("actor_of_login", party=screen.actors)),
        ("actor_name", _display(screen.actors)),
        ("subject_name", _display(screen.subjects)),
    ):
        functions.append(function(f"sagdb.{name}(text)", traits, body))
    return functions


STORED_ACCESSES = Source("sagdb.access", "actor", "subject", "at", "action", "source", "context")
