"""Binding the [[protect]] entries. sql/27_policy_faults.sql explains the policies, and makes them."""

import hashlib
import re
from dataclasses import dataclass, replace

from sagdb.compiler import keys
from sagdb.compiler.expressions import Expression, as_texts, column_or_expression, columns_of, is_array, is_json
from sagdb.compiler.host import Column, Table, family, find_oid, find_table, identifier, literal, word
from sagdb.compiler.rendering import Function, function, render
from sagdb.compiler.rules import Screen
from sagdb.config import Config
from sagdb.db.connection import Connection, Row, row, rows, value
from sagdb.errors import ConfigError, Problems

_RELATIONS = """
    SELECT c.oid, format('%%I.%%I', n.nspname, c.relname) AS label, c.relrowsecurity AS secured,
           (SELECT obj_description(p.oid, 'pg_policy') FROM pg_policy p
            WHERE p.polrelid = c.oid AND p.polname = 'sagdb_protect') AS mark,
           EXISTS (SELECT FROM pg_policy WHERE polrelid = c.oid AND polname = 'sagdb_open') AS opened,
           (SELECT count(*) FROM pg_policy WHERE polrelid = c.oid
            AND polname NOT IN ('sagdb_open', 'sagdb_protect')) AS host_policies
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE {which} ORDER BY label"""

_FAMILY = "c.relkind IN ('r', 'p') AND c.oid IN (SELECT sagdb.family(%s::oid))"

_PROTECTED = "c.oid IN (SELECT polrelid FROM pg_policy WHERE polname IN ('sagdb_protect', 'sagdb_open'))"

_IS_SAGDB = "(SELECT pg_get_userbyid(nspowner) = current_user FROM pg_namespace WHERE nspname = 'sagdb')"

# Looking a permit up is quickest for a few rows, and gathering all the reader's permits for many. The planner's
# estimate can be far off, so a statement looks up for its first millisecond and then gathers. The rows are the same.
_JUST_BEGUN = "clock_timestamp() < (SELECT clock_timestamp() + interval '1 millisecond')"

# A cursor or a loop can name another actor between two rows, so the one that is named at the first row is kept. A WITH
# query is the only way for two parts of a condition to share a value. Its column has a name that no host's would.
_NAMED_NOW = "coalesce(current_setting('sagdb.actor', true), '')"
_NAMED = '"sagdb.actor"'
_KEEPING_ACTOR = f"(WITH kept AS MATERIALIZED (SELECT {_NAMED_NOW} AS {_NAMED}) SELECT {{}} FROM kept)"

# What an expression may consist of if none of its errors is to quote a value: names, constants, these calls and
# operators, and casts to text. Other casts and AT TIME ZONE quote what they cannot read, and other functions may.
_DISCREET = re.compile(
    r"""(?!(?s:.*)(?:--|\bzone\b))
        (?: \s | '[^'\\]*' | ::\s*(?:text|varchar)\b | ->>? | \#>>? | \|\| | <> | [<>]=? | [-+*=,.()\[\]]
          | (?:select|from|where|and|or|not|on|using|in|any|exists|array|when|then|else|coalesce|nullif|least|greatest
              |min|max|array_agg|unnest|lower|upper|trim|btrim|left|right|substr|split_part|string_to_array)\s*\(
          | (?:\w++|"[^"]*")(?!\s*\() )*+""",
    re.VERBOSE | re.IGNORECASE,
)

# Reading one of these runs SQL of the host's, which an expression's own text does not show.
_COMPUTED = """
    SELECT relname FROM pg_class c WHERE relnamespace NOT IN (
        'pg_catalog'::regnamespace, 'information_schema'::regnamespace, 'sagdb'::regnamespace)
      AND (relkind IN ('v', 'f') OR EXISTS (
        SELECT FROM pg_policy WHERE polrelid = c.oid AND polname NOT IN ('sagdb_open', 'sagdb_protect')))"""

# A row that is being written has no place in its table yet, so its ctid is the invalid one. Some foreign tables give
# that ctid to every row, so they are left out.
_BEING_WRITTEN = "ctid = '(4294967295,0)' AND tableoid NOT IN (SELECT ftrelid FROM pg_foreign_table)"


@dataclass(frozen=True)
class BoundProtect:
    path: str
    table: Table
    condition: str
    doubt: str | None = None
    """Why its column may not hold the subject's key, where that is not sure enough to refuse it."""
    exempt_roles: tuple[str, ...] = ()
    closed: str = "false"
    """The condition while sagdb is detached, which shows no row to a reader who would need a permit."""
    functions: tuple[Function, ...] = ()
    """What its condition calls, if its subject is an expression."""
    returning: bool = False
    subject: Column | None = None
    frees_owner: bool = False
    """Whether it shows every row to sagdb's owner, because the rules read the table and its policies bind owners."""

    @property
    def columns(self) -> list[Column]:
        """Those that its subject is read from."""
        return columns_of(self.table, self.subject) if self.subject else []

    @property
    def mark(self) -> str:
        """The comment on its policies."""
        return f"Managed by sagdb apply, for {self.table.label}"

    @property
    def wanted(self) -> Row:
        """Its entry in the description of what should be installed."""
        return {
            "table": self.table.label,
            "condition": self.condition,
            "closed": self.closed,
            "forced": self.table.forces_security,
            "exempt": list(self.exempt_roles),
            "frees_owner": self.frees_owner,
        }


def _column_test(key: Column, subject: Column, merges: bool) -> str:
    """PostgreSQL runs each subquery that reads no column when a row first needs it, and only once.

    So the CASE compares the actor of the first row with the one that is named when the first millisecond is over. If
    they are the same, that actor's permits are hashed. Until then, or if they differ, the kept actor's are looked up.
    """
    compared, kind, cast = str(subject), "text", ""
    if subject.family != key.family:
        # The column's own equality would join keys that are two subjects, such as '7' and '007', or part one.
        written = f"pg_catalog.trim_scale({subject})" if subject.family == "numeric" else subject
        compared = key.canonical(f'({written}::text COLLATE "default")')
    elif subject.family in ("integer", "uuid", "numeric"):
        kind = "bigint" if subject.family == "integer" else subject.family
    elif subject.family != "text":
        cast = f"::{identifier(subject.type_schema, subject.type)}[]"
    hashed = f"{compared} IN (SELECT pg_catalog.unnest((SELECT sagdb.permitted(NULL::{kind}[]){cast})))"
    if merges or subject.family != key.family or key.family not in ("integer", "uuid"):
        # The permit may be under another key or spelling, which only the whole list shows.
        otherwise = f"{compared} = ANY ((SELECT sagdb.permitted(NULL::{kind}[], {_NAMED}){cast} FROM kept)"
        otherwise += f"{cast or f'::{kind}[]'})"
        looked_up = _KEEPING_ACTOR.format(f"sagdb.is_permitted({compared}::text, {_NAMED}) OR {otherwise}")
    else:
        # The look-up is exact, so only it needs the actor. A subquery keeps that, and costs less than a WITH query.
        looked_up = f"sagdb.is_permitted({compared}::text, (SELECT {_NAMED_NOW}))"
        # This is never true, and only gives a reader without a sagdb role its advice.
        looked_up += f" OR (SELECT sagdb.permitted(NULL::{kind}[], '') IS NULL)"
    # Comparing hashes costs each row less than comparing texts.
    actor = f"(SELECT pg_catalog.hashtextextended({_NAMED_NOW}, 0))"
    unchanged = f"{actor} = CASE WHEN {_JUST_BEGUN} THEN NULL ELSE {actor} END"
    return f"CASE WHEN {unchanged} THEN {hashed} ELSE {looked_up} END"


def _read_by_rules(screen: Screen, table: Table) -> bool:
    config, parties = screen.config, (screen.actors.table, screen.subjects.table)
    texts = [rule.when for rule in config.rules + config.exemptions] + [entry.subject for entry in config.protects]
    texts += [text or "" for w in config.watches for text in (w.where, w.actor, w.subject, w.at, w.action, *w.context)]
    texts += config.actors.display + config.subjects.display
    texts += filter(None, [config.actors.email, config.actors.manager_email])
    named = re.search(word(table.name), " ".join(texts), re.IGNORECASE)
    return any(party.oid == table.oid or party.kind == "v" for party in parties) or named is not None


def _check_family(conn: Connection, config: Config, table: Table, path: str) -> None:
    for member in family(conn, table):
        if not member["owned"] and member["kind"] != "f":
            raise ConfigError(
                f"{path}.table: only the owner of {member['label']} can add a policy; grant that role to this"
            )
    outside = table.inherits and row(
        conn,
        """SELECT sagdb.label(inhrelid) AS child,
                  sagdb.label(coalesce(pg_partition_root(inhparent), inhparent)) AS parent
           FROM pg_inherits WHERE inhrelid IN (SELECT sagdb.family(%s::oid))
             AND inhparent NOT IN (SELECT sagdb.family(root) FROM unnest(%s::oid[]) root) LIMIT 1""",
        [table.oid, [find_oid(conn, protect.table) for protect in config.protects]],
    )
    if outside:
        raise ConfigError(
            f"{path}.table: the rows of {outside['child']} can be read through its parent, whose policies alone "
            f"apply then; protect {outside['parent']}, which covers every partition and child"
        )
    for relation in relations_of(conn, table):
        if relation["host_policies"] and not relation["secured"] and not relation["mark"]:
            raise ConfigError(
                f"{path}.table: {relation['label']} has policies that are switched off, and protecting it would "
                "switch them on; enable its row-level security or drop them first"
            )


def _is_discreet(conn: Connection, subject: Column) -> bool:
    """Whether no error in computing the subject could quote a row, so that it may run where errors cannot be caught."""
    if not isinstance(subject, Expression):
        return True
    names = (word(found["relname"]) for found in rows(conn, _COMPUTED))
    return bool(_DISCREET.fullmatch(subject.name)) and not any(re.search(n, subject.name, re.IGNORECASE) for n in names)


def _row_test(conn: Connection, screen: Screen, table: Table, subject: Column) -> tuple[str, tuple[Function, ...]]:
    """A condition for a subject that has to be computed, and the functions that it calls.

    The reader may lack the rights that the expression needs, and must not see its errors, so it runs as sagdb's owner.
    Anyone may call the function in front of that one, so that a reader without a sagdb role gets the usual advice.
    """
    columns = columns_of(table, subject)
    types = ", ".join(["text[]", *(column.declared for column in columns)])
    name = "sagdb.protect_" + hashlib.sha256(repr((table.label, subject.name, types)).encode()).hexdigest()[:12]
    passed = ", ".join(f"${place + 1}" for place in range(len(columns) + 1))
    key, subjects, discreet = screen.subjects.key, as_texts(subject), _is_discreet(conn, subject)
    body = render("row_permitted", key=key, subjects=subjects, columns=columns, table=table, discreet=discreet)
    traits = "RETURNS boolean LANGUAGE plpgsql STABLE COST 1000"
    front = render("row_permitted_front", call=f"{name}_as_owner({passed})")
    functions = (
        function(
            f"{name}_as_owner({types})", f"{traits} SECURITY DEFINER {screen.pinned} SET DateStyle = 'ISO, MDY'", body
        ),
        function(f"{name}({types})", traits, front),
    )
    given = ", ".join(map(str, columns))
    gathered = f"(SELECT nullif({_NAMED} || sagdb.permitted(NULL::text[], {_NAMED}), ARRAY[{_NAMED}]) FROM kept)"
    test = f"{_JUST_BEGUN} AND {name}(ARRAY[{_NAMED}], {given}) OR {name}({gathered}, {given})"
    return _KEEPING_ACTOR.format(test), functions


def _subject(conn: Connection, table: Table, text: str, path: str) -> Column:
    subject = column_or_expression(conn, table, text, path, many=True)
    if not (subject.family or is_array(subject) or is_json(subject)):
        raise ConfigError(f"{path}: {text!r} is of type {subject.type}; a key is integer, numeric, uuid or text")
    if not 0 < len(columns_of(table, subject)) < 100:
        raise ConfigError(f"{path}: it must read from 1 to 99 columns of {table.label}; name those that it needs")
    return subject


def _role(conn: Connection, name: str, path: str) -> str:
    query = """SELECT rolname FROM pg_roles WHERE rolname IN (%(name)s::text, lower(%(name)s))
               ORDER BY rolname = %(name)s DESC LIMIT 1"""
    if (found := value(conn, query, {"name": name})) is None:
        raise ConfigError(f"{path}: there is no database role {name!r}; CREATE ROLE it first, or take it out")
    return str(found)


def bind_entry(conn: Connection, config: Config, screen: Screen | None, number: int) -> BoundProtect:
    """Raises all the entry's errors together. Without a screen it only looks for errors, and compiles nothing."""
    protect, path = config.protects[number], f"protect[{number + 1}]"
    problems = Problems()
    roles = tuple(
        filter(None, (problems.attempt(_role, conn, r, f"{path}.exempt_roles") for r in protect.exempt_roles))
    )
    subject = doubt = None
    if table := problems.attempt(find_table, conn, protect.table, f"{path}.table"):
        if table.kind not in "rp":
            raise ConfigError(f"{path}.table: {table.label} is not a table; protect the table beneath it")
        problems.attempt(_check_family, conn, config, table, path)
        subject = problems.attempt(_subject, conn, table, protect.subject, f"{path}.subject")
    plain = subject is not None and subject.family is not None and not isinstance(subject, Expression)
    if screen and table and subject and plain:
        doubt = problems.attempt(keys.check_holds_subjects, conn, screen, table, subject, f"{path}.subject")
    problems.refuse()
    assert table and subject
    bound = BoundProtect(path, table, "false", doubt, roles, returning=protect.returning, subject=subject)
    if screen is None:
        return bound
    # These come first, so that their roles never get as far as asking for permits.
    frees_owner = table.forces_security and _read_by_rules(screen, table)
    free = [_IS_SAGDB] if frees_owner else []
    free += [f"(SELECT sagdb.is_exempt({literal(list(roles))}::name[]))"] if roles else []
    free += [_BEING_WRITTEN] if protect.returning else []
    key, merges = screen.subjects.key, screen.subjects.merged_into is not None
    test, functions = (_column_test(key, subject, merges), ()) if plain else _row_test(conn, screen, table, subject)
    closed = " OR ".join([*free, "(SELECT sagdb.shown_while_detached())"])
    condition = " OR ".join([*free, test])
    return replace(bound, condition=condition, closed=closed, functions=functions, frees_owner=frees_owner)


def refuse_repeat(protect: BoundProtect, earlier: list[BoundProtect]) -> None:
    for other in earlier:
        if other.table.oid == protect.table.oid:
            raise ConfigError(f"{protect.path} protects the same table as {other.path}; remove one")


def relations_of(conn: Connection, table: Table) -> list[Row]:
    """A table and its partitions: a partition that is read by name obeys only its own policies."""
    return rows(conn, _RELATIONS.format(which=_FAMILY), [table.oid])


def protected_relations(conn: Connection) -> list[Row]:
    return rows(conn, _RELATIONS.format(which=_PROTECTED), [])
