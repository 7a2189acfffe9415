"""Granting sagdb's four roles to the database's own."""

from collections.abc import Callable

from sagdb.db.connection import Connection, Row, column, row, rows
from sagdb.errors import SagdbError
from sagdb.installation.comparison import mend_privileges

_OWNED = "SELECT owner, count(*) FROM sagdb.waiting_case WHERE owner IN (TABLE sagdb.case_owner) GROUP BY owner"


def holders(conn: Connection) -> list[Row]:
    return rows(conn, "SELECT role, holder FROM sagdb.role_holder ORDER BY role, holder")


def set_role(
    conn: Connection, role: str, holder: str, *, held: bool, tell: Callable[[str], object] = lambda _: None
) -> list[str]:
    """Grant or revoke one role. Returns those that `holder` has afterwards.

    A grant opens the schema to its holder, so any privilege in it that is wrong is mended too, and told. So are
    the cases that a former auditor leaves behind.
    """
    found = row(
        conn,
        """SELECT r.rolname, r.oid = n.nspowner AS owns FROM pg_roles r, pg_namespace n
           WHERE n.nspname = 'sagdb' AND r.rolname IN (%(name)s::text, lower(%(name)s))
           ORDER BY r.rolname = %(name)s DESC LIMIT 1""",
        {"name": holder},
    )
    if found is None:
        raise SagdbError(f"there is no database role {holder!r}; sagdb creates none, so CREATE ROLE it first")
    if found["owns"]:
        raise SagdbError(f"{holder} owns the schema sagdb and can do everything already; name a separate role")
    with conn.transaction():
        conn.execute("SELECT FROM sagdb.installation FOR UPDATE")
        roles = set(column(conn, "SELECT role FROM sagdb.role_holder WHERE holder = %s", [found["rolname"]]))
        wanted = sorted(roles | {role} if held else roles - {role})
        owned: dict[str, int] = dict(conn.execute(_OWNED).fetchall())
        conn.execute("SELECT sagdb.set_roles(%s, %s)", [found["rolname"], wanted])
        mended = mend_privileges(conn)
        for owner in sorted(owned.keys() - set(column(conn, _OWNED))):
            mended.append(f"free the open cases that {owner} had taken, for any auditor to take: {owned[owner]}")
    for change in mended:
        tell(change)
    return wanted
