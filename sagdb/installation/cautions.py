"""What a sound configuration assumes of the host's data, and which roles it gets in the way of.

Finding these takes the host's rows or a judgement, so the comparison leaves them out.
`apply` and `doctor` print them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import psycopg
from psycopg import errors

from sagdb.compiler.expressions import depends_on_session
from sagdb.compiler.host import Table, identifier
from sagdb.compiler.protects import BoundProtect
from sagdb.compiler.rendering import condition
from sagdb.compiler.rules import BoundParty, Screen
from sagdb.db.connection import Connection, Row, column, row, rows, value
from sagdb.installation import inspection
from sagdb.installation.description import Description
from sagdb.installation.grouping import some
from sagdb.installation.links import changeable_links

_PATIENCE_SECONDS = 1


class Caution(NamedTuple):
    area: str
    detail: str
    mend: str


def _repeated(conn: Connection, table: Table, grouped: str, counted: str) -> str | None:
    """In words, the values of `grouped` that occur more than once, or that there was no telling."""
    try:
        with conn.transaction(force_rollback=True):
            conn.execute(f"SET LOCAL statement_timeout = '{_PATIENCE_SECONDS}s'")
            found = row(
                conn,
                f"""SELECT count(*), min(repeated::text) AS example FROM (
                        SELECT {grouped} AS repeated FROM {table} WHERE {grouped} IS NOT NULL
                        GROUP BY 1 HAVING count({counted}) > 1) repeats""",
            )
    except psycopg.Error as error:
        if conn.broken:
            raise
        slow = isinstance(error, errors.QueryCanceled | errors.LockNotAvailable)
        return f"may repeat, which {'took too long to check' if slow else 'could not be checked'}"
    if not found or not found["count"]:
        return None
    return f"repeats: {found['example']!r}" + (f" and {found['count'] - 1} more" if found["count"] > 1 else "")


def _party(conn: Connection, party: BoundParty, path: str, several_rows: bool) -> Iterator[Caution]:
    table = party.table
    if not (party.unique or several_rows) and (repeats := _repeated(conn, table, str(party.key), "*")):
        yield Caution(
            "rules",
            f"the key {party.key.name} of {table.label} {repeats}. Rows with one key count as one person, "
            "and any of them can raise or exempt an alert",
            f"if that is meant, set several_rows = true under [{path}]; if not, name a key that is unique",
        )
    if party.login and (repeats := _repeated(conn, table, str(party.login), f"DISTINCT {party.key}")):
        detail = f"the login {party.login.name} of {table.label} {repeats}. Such a role counts as its first actor"
        yield Caution("rules", detail, "give each actor a login of their own")
    for sought in filter(None, (party.key, party.merged_into)):
        if table.kind in "rpm" and not inspection.is_indexed(conn, table.oid, sought.number):
            detail = f"{table.label} has no index on {sought.name}, so every request scans it"
            concurrently = "" if table.kind == "p" else " CONCURRENTLY"
            yield Caution("rules", detail, f"CREATE INDEX{concurrently} ON {table.label} ({sought})")


def _secured_tables_read(conn: Connection, screen: Screen) -> list[int]:
    """The tables with row-level security that the rules read, through any views: those that planning them locks."""
    conditions = ", ".join(condition(rule.when) for rule in screen.config.rules + screen.config.exemptions)
    locked = """SELECT c.oid FROM pg_locks l JOIN pg_class c ON c.oid = l.relation
                WHERE l.pid = pg_backend_pid() AND c.relrowsecurity AND NOT c.relispartition ORDER BY 1"""
    try:
        with conn.transaction(force_rollback=True):
            conn.execute(f"EXPLAIN SELECT {conditions} FROM {screen.origin}")
            return column(conn, locked)
    except (psycopg.ProgrammingError, psycopg.DataError):
        # A rule that cannot be planned is reported by itself.
        return [screen.actors.table.oid, screen.subjects.table.oid]


def _rules(conn: Connection, screen: Screen) -> Iterator[Caution]:
    yield from _party(conn, screen.actors, "actors", screen.config.actors.several_rows)
    yield from _party(conn, screen.subjects, "subjects", screen.config.subjects.several_rows)
    for table in _secured_tables_read(conn, screen):
        if inspection.hides_rows(conn, table):
            label = value(conn, "SELECT sagdb.label(%s::oid)", [table])
            detail = f"the policies of {label} apply to sagdb's owner, and may hide rows from the rules"
            yield Caution("rules", detail, "add a policy that lets that role read every row")
    for schema in inspection.open_schemas(conn, screen.schemas):
        detail = f"anyone can create objects in {schema}, where rules look up names with the owner's rights"
        yield Caution("rules", detail, f"REVOKE CREATE ON SCHEMA {identifier(schema)} FROM PUBLIC")


# The roles that can log in and that the table's policies bind. A `writer` is the role that was granted INSERT.
_BOUND = """
    SELECT quote_ident(r.rolname) AS name, r.rolreplication AS replicates,
           pg_has_role(r.oid, 'pg_read_all_data', 'USAGE') AS reads_all,
           has_any_column_privilege(r.oid, %(table)s::oid, 'SELECT') AS reads,
           has_any_column_privilege(r.oid, %(table)s::oid, 'INSERT') AS writes,
           EXISTS (SELECT FROM unnest(%(columns)s::text[]) c
                   WHERE has_column_privilege(r.oid, %(table)s::oid, c, 'UPDATE')) AS moves,
           has_function_privilege(r.oid, 'sagdb.permitted_texts()', 'EXECUTE') AS has_role,
           EXISTS (SELECT FROM pg_roles e WHERE e.rolname = ANY (%(exempt)s::name[])
                   AND pg_has_role(r.oid, e.oid, 'USAGE')) AS exempt
    FROM pg_roles r
    WHERE r.rolname !~ '^pg_' AND NOT sagdb.bypasses(r.oid, %(table)s::oid)
      AND (r.rolcanlogin OR NOT EXISTS (SELECT FROM pg_auth_members m JOIN pg_roles u ON u.oid = m.member
                                        WHERE m.roleid = r.oid AND u.rolinherit AND u.rolcanlogin))
    ORDER BY 1"""


def _writing(conn: Connection, screen: Screen, protect: BoundProtect, roles: list[Row]) -> Iterator[Caution]:
    label = protect.table.label
    if writers := [r["name"] for r in roles if r["writes"]]:
        detail = f"COPY FROM into {label} fails as {some(writers)}"
        mend = "COPY into a temporary table and INSERT from it, or load as the table's owner or a BYPASSRLS role"
        if not protect.returning:
            detail += ", and so do ON CONFLICT and RETURNING without a permit"
            mend += f"; request the subject before an insert, or set returning = true in {protect.path}"
        yield Caution("protection", detail, mend)
    readers = [r for r in roles if r["reads"] and r["has_role"] and not r["exempt"]]
    if links := changeable_links(conn, screen, protect, [r["name"] for r in readers]):
        yield Caution(
            "protection",
            f"{some(sorted(set().union(*links.values())))} can change {some(list(links))}, and so whose the rows of "
            f"{label} are. It could do that, read them and roll back",
            "take those columns out of its grants, and change them as another role",
        )
    if movers := [r["name"] for r in readers if r["moves"]]:
        names = ", ".join(column.name for column in protect.columns)
        yield Caution(
            "protection",
            f"{some(movers)} can change {names} of {label}. An UPDATE without a WHERE reaches hidden rows too, and "
            "can move them to a subject that the actor may read",
            "grant UPDATE on the other columns alone",
        )
    query = """SELECT DISTINCT quote_ident(tgname) FROM pg_trigger t JOIN pg_proc p ON p.oid = t.tgfoid
               WHERE tgrelid IN (SELECT sagdb.family(%s::oid)) AND tgtype & 7 = 7 AND prosecdef ORDER BY 1"""
    if protect.returning and (triggers := column(conn, query, [protect.table.oid])):
        detail = f"RETURNING shows, without a trace, whatever the trigger {some(triggers)} puts in a new row of {label}"
        yield Caution(
            "protection", detail, f"check that it copies no protected data, or unset {protect.path}.returning"
        )


def _protection(conn: Connection, screen: Screen, protect: BoundProtect) -> Iterator[Caution]:
    label = protect.table.label
    if protect.doubt:
        yield Caution("protection", protect.doubt, f"check {protect.path}.subject; a foreign key would settle it")
    given = {"exempt": list(protect.exempt_roles), "columns": [each.name for each in protect.columns]}
    roles = rows(conn, _BOUND, given | {"table": protect.table.oid})
    bound = [r for r in roles if r["reads"] and not r["exempt"]]
    copiers = [r["name"] for r in bound if r["replicates"] or (r["reads_all"] and not r["has_role"])]
    if copiers:
        detail = f"pg_dump of {label}, and a subscriber's first copy of it, fail or come out empty as {some(copiers)}"
        yield Caution("protection", detail, "; ".join(f"ALTER ROLE {name} BYPASSRLS" for name in copiers))
    if readers := [r["name"] for r in bound if not r["has_role"] and r["name"] not in copiers]:
        yield Caution(
            "protection",
            f"reading or dumping {label} fails for lack of a sagdb role as {some(readers)}",
            "run `sagdb grant app ROLE` or `sagdb grant user ROLE`; a role for reports belongs in exempt_roles, "
            "and one for backups needs BYPASSRLS",
        )
    yield from _writing(conn, screen, protect, roles)
    query = """SELECT NOT EXISTS (SELECT FROM pg_policy WHERE polrelid = %(table)s AND polpermissive)
               FROM pg_policy WHERE polrelid = %(table)s AND polname = 'sagdb_protect'"""
    if value(conn, query, {"table": protect.table.oid}):
        detail = f"{label} has row-level security and no permissive policy, so no request opens any row of it"
        yield Caution("protection", detail, f"CREATE POLICY allow_the_rest ON {label} USING (true)")


def _cascades(conn: Connection, watched: Table, subjects: Table) -> bool:
    query = """WITH RECURSIVE deleted (relation) AS (
                   SELECT %s::oid UNION SELECT conrelid FROM deleted
                   JOIN pg_constraint ON confrelid = relation AND contype = 'f' AND confdeltype = 'c')
               SELECT true FROM deleted WHERE relation = %s"""
    return bool(value(conn, query, [subjects.oid, watched.oid]))


def cautions(conn: Connection, description: Description) -> list[Caution]:
    """Call it in a transaction that is under the rules' settings."""
    found = list(_rules(conn, description.screen))
    for watch in description.watches:
        if watch.table.kind == "p" and "update" in watch.watch.on and "insert" not in watch.watch.on:
            detail = f"an update that moves a row of {watch.table.label} to another partition counts as an insert"
            found.append(Caution("triggers", detail, f'add "insert" to {watch.path}.on, if rows can move'))
        if "delete" in watch.watch.on and _cascades(conn, watch.table, description.screen.subjects.table):
            detail = (
                f"when a subject is deleted, its rows in {watch.table.label} are logged but cannot alert, as the "
                "subject's row is gone by then"
            )
            found.append(Caution("triggers", detail, "delete those rows first, in a statement of their own"))
    config = description.screen.config
    if config.noticed and not (config.cds_hooks or (config.mail and config.actors.email)):
        detail = f"notice = true is set for {some(config.noticed)}, but no notice can be mailed"
        found.append(Caution("rules", detail, "add a [mail] section, and set email under [actors]"))
    if any(watch.later for watch in description.watches):
        for rule in filter(lambda rule: depends_on_session(rule.when), config.rules + config.exemptions):
            detail = f'{rule.path} reads the session, which for rows with screen = "later" is not the writer\'s'
            found.append(Caution("rules", detail, "keep that value in the watch's context, and read access.context"))
    for protect in description.protects:
        found += _protection(conn, description.screen, protect)
    return found
