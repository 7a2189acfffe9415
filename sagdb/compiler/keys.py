"""Whose key a column holds, as far as foreign keys tell."""

from typing import NamedTuple

from sagdb.compiler.host import Column, Table
from sagdb.compiler.rules import BoundParty, Screen
from sagdb.db.connection import Connection, column
from sagdb.errors import ConfigError


class Place(NamedTuple):
    """A column of a table."""

    table: int
    label: str
    column: str

    def __str__(self) -> str:
        return f"{self.label}.{self.column}"


# Each column of each foreign key, with the column that it refers to. A view's column refers to the one that it
# shows, which the view's stored query records as resorigtbl and resorigcol.
_REFERRED = """
    SELECT k.confrelid, pair.target FROM pg_constraint k, unnest(k.conkey, k.confkey) pair (source, target)
    WHERE k.contype = 'f' AND k.conparentid = 0 AND k.conrelid = here.relation AND pair.source = here.number
    UNION
    SELECT origin[2]::oid, origin[3]::int2 FROM pg_rewrite w
    JOIN pg_attribute a ON a.attrelid = w.ev_class AND a.attnum = here.number,
    regexp_matches(w.ev_action::text,
                   ':resname ([^:]*) :ressortgroupref [0-9]+ :resorigtbl ([0-9]+) :resorigcol ([0-9]+)', 'g') origin
    WHERE w.ev_class = here.relation AND w.ev_type = '1' AND replace(origin[1], chr(92), '') = a.attname"""


def lineage(conn: Connection, table: Table, key: Column) -> list[Place]:
    """The column itself, and every column whose values it holds by a chain of foreign keys."""
    found = conn.execute(
        f"""WITH RECURSIVE here (relation, number) AS (
                SELECT %s::oid, %s::int2 UNION SELECT referred.* FROM here, LATERAL ({_REFERRED}) referred)
            SELECT relation, sagdb.label(relation),
                   (SELECT attname FROM pg_attribute WHERE attrelid = relation AND attnum = number)
            FROM here WHERE relation <> 0""",
        [table.oid, key.number],
    )
    return [Place(*place) for place in found]


def _lineage_of(conn: Connection, party: BoundParty) -> list[Place]:
    return lineage(conn, party.table, party.key)


def _reached(conn: Connection, tables: list[int]) -> set[int]:
    """These tables, and all that their foreign keys lead to."""
    query = """WITH RECURSIVE reached (relation) AS (
                   SELECT unnest(%s::oid[])
                   UNION SELECT confrelid FROM reached JOIN pg_constraint ON conrelid = relation AND contype = 'f')
               SELECT relation FROM reached"""
    return set(column(conn, query, [tables]))


def _by_subquery(table: Table, key: Column, referred: Place, screen: Screen) -> str:
    wanted = screen.subjects.key.name
    return (
        f'say how to reach the subject, as in subject = "(select {wanted} from {referred.label} r '
        f'where r.{referred.column} = {table.name}.{key.name})"'
    )


def check_holds_subjects(conn: Connection, screen: Screen, table: Table, key: Column, path: str) -> str | None:
    """Refuse a column whose foreign key shows that it is not the subject's key. Returns a lesser doubt in words."""
    subjects, (own, *referred) = _lineage_of(conn, screen.subjects), lineage(conn, table, key)
    if {own, *referred} & set(subjects):
        return None
    linked = column(conn, "SELECT unnest(conkey) FROM pg_constraint WHERE conrelid = %s AND contype = 'f'", [table.oid])
    among = table.kind == "v" or table.oid in {place.table for place in subjects}
    rivals = [c for c in table.columns.values() if c.family and (among or c.number in linked)]
    better = [c.name for c in rivals if set(lineage(conn, table, c)) & set(subjects)]
    if not referred:
        if better:
            return f"{own} is protected as the subject's key, though it is {better[0]} that refers to {subjects[0]}"
        return None
    # If the subjects' table is a copy of another, no foreign key leads to it. A column that is named like its key
    # is then accepted, with a caution.
    parties = {place.table for place in subjects + _lineage_of(conn, screen.actors)}
    unrelated = not _reached(conn, [place.table for place in referred]) & parties
    if unrelated and not better and screen.subjects.key.name in {own.column, referred[0].column} - {"id"}:
        return f"{own} refers to {referred[0]}, which is taken to hold the same keys as {subjects[0]}"
    mend = f"name {better[0]} instead" if better else _by_subquery(table, key, referred[0], screen)
    raise ConfigError(
        f"{path}: {key.name} refers to {referred[0]}, not to {subjects[0]}, so a request for one subject would "
        f"open the rows of another; {mend}"
    )
