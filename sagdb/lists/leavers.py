"""Who among the actors has left. `name` is actors.table, as it is configured."""

from sagdb.compiler.host import literal
from sagdb.db.connection import Connection, value
from sagdb.lists.staging import Staged

_STAYS = "last_day >= (SELECT sagdb.local_today())"


def count(conn: Connection, name: str | None) -> int:
    return int(value(conn, f"SELECT count(*) FROM sagdb.leaver WHERE list = %s AND NOT {_STAYS}", [name]))


def record(staged: Staged, name: str, is_full: bool) -> int:
    """Returns how many have newly left."""
    conn, target, own, name = staged.conn, staged.target, staged.target.keys[0].staged, literal(name)
    listed = f'{target.key.canonical(f"{own}::text")} COLLATE "C"'
    among = f"""SELECT {listed}, last_day FROM sagdb_listed WHERE sound UNION ALL
                SELECT {target.key.canonical_of("host")} COLLATE "C", '0001-01-01' FROM {target.table} host
                WHERE {is_full} AND host.{target.key} IS NOT NULL
                  AND NOT EXISTS (SELECT FROM sagdb_listed l WHERE {staged.same_key})"""
    told = f"(SELECT DISTINCT * FROM ({among}) every) told (actor, last_day)"
    gone = value(conn, f"SELECT count(*) FROM {told} WHERE NOT {_STAYS} AND NOT sagdb.has_left(actor)")
    conn.execute(
        f"""DELETE FROM sagdb.leaver l USING {told} WHERE list = {name} AND l.actor = told.actor
                                                      AND l.last_day <> told.last_day;
            INSERT INTO sagdb.leaver SELECT {name}, * FROM {told} WHERE last_day < '9999-12-31'
            ON CONFLICT DO NOTHING"""
    )
    return int(gone)


def hand_on_logins(staged: Staged) -> None:
    """A login that a leaver had and someone else has now must find that person alone."""
    target, login = staged.target, staged.target.slot("login")
    if login and login in staged.cells.slots and not login.not_null:
        in_use = f"(SELECT lower({login.staged}::text) FROM sagdb_listed WHERE sound AND {_STAYS})"
        staged.conn.execute(
            f"""UPDATE {target.table} host SET {login.column} = NULL
                WHERE lower(host.{login.column}::text) IN {in_use}
                  AND sagdb.has_left({target.key.canonical_of("host")});
                UPDATE sagdb_changes SET {login.staged} = NULL
                WHERE NOT {_STAYS} AND lower({login.staged}::text) IN {in_use}"""
        )
