"""Giving a staged list the keys that are stored already, and one row for each."""

from collections.abc import Mapping

from sagdb.compiler import lookups
from sagdb.compiler.host import Column, literal
from sagdb.db.connection import value
from sagdb.lists.kinds import OTHER_KEYS, kind_of
from sagdb.lists.staging import Staged
from sagdb.lists.target import Slot, Target
from sagdb.words import counted


def _respell(staged: Staged, slot: Slot, found: str) -> int:
    """`found` is a query for the `keys` that each `given` value fits."""
    conn, own = staged.conn, slot.staged
    conn.execute(f"CREATE TEMP TABLE sagdb_found AS {found}; ANALYZE sagdb_found")
    staged.set_aside(
        "format('%L fits several keys: %s', given, array_to_string(keys[:5], ', '))",
        f"SELECT line, given, keys FROM sagdb_listed JOIN sagdb_found ON given = {own} WHERE cardinality(keys) > 1",
    )
    respelled = conn.execute(
        f"UPDATE sagdb_listed SET {own} = keys[1] FROM sagdb_found WHERE given = {own} AND cardinality(keys) = 1"
    ).rowcount
    conn.execute("DROP TABLE sagdb_found")
    return respelled


def _is_known(slot: Slot, people: Target) -> str:
    return f"EXISTS (SELECT FROM {people.table} host WHERE host.{people.key} = {people.key.typed(f'l.{slot.staged}')})"


def _unknown(slot: Slot, people: Target) -> str:
    return f"(SELECT DISTINCT {slot.staged} AS given FROM sagdb_listed l WHERE NOT {_is_known(slot, people)}) unknown"


def _match_own_keys(staged: Staged, slot: Slot) -> None:
    """A key that lost its zeros or changed case is the stored one, unless the list has that one as well."""
    conn, target, own = staged.conn, staged.target, slot.staged
    if not value(conn, f"SELECT EXISTS (TABLE {target.table}) AND EXISTS (SELECT FROM {_unknown(slot, target)})"):
        return
    mended = _respell(
        staged,
        slot,
        f"""SELECT given, array_agg(key) AS keys
            FROM ({lookups.loosely(target, target.key, _unknown(slot, target))}) loose, unnest(keys) key
            WHERE NOT EXISTS (SELECT FROM sagdb_listed WHERE {own} = key) GROUP BY given""",
    )
    if not mended:
        return
    staged.options.note(
        f"{counted(mended, 'key')} matched a stored one that is spelled otherwise, as with zeros in front"
    )
    key = f"{target.key}::text"
    shape = f"SELECT min(length({key})), max(length({key})), bool_or({key} ~ '^0') FROM {target.table}"
    shortest, longest, has_zeros = conn.execute(f"{shape} WHERE {key} ~ '^[0-9]+$'").fetchone() or (0, 0, False)
    if has_zeros and shortest == longest:
        short = f"{own} ~ '^[1-9][0-9]*$' AND length({own}) < {longest}"
        if padded := conn.execute(
            f"UPDATE sagdb_listed SET {own} = lpad({own}, {longest}, '0') WHERE {short}"
        ).rowcount:
            staged.options.note(
                f"{counted(padded, 'new key')} got zeros in front, to the stored keys' {longest} digits"
            )


def _looked_up_in(staged: Staged, slot: Slot, people: Target, every: str) -> Column:
    """The column that has most of the values. Small numbers are in each by chance, so the header counts too."""
    header = staged.reading.header[staged.cells.place(slot) or 0]
    kinds = {each.column: each.kind for each in people.slots if each.kind in OTHER_KEYS}

    def fit(by: Column) -> float:
        found = value(staged.conn, f"SELECT count(*) FROM ({lookups.loosely(people, by, every)}) found")
        return (float(found) + 1) * (1.25 if kinds.get(by) == kind_of(header, slot.kind) else 1)

    return max([people.key, *kinds], key=fit) if kinds else people.key


def _match_people(staged: Staged, slot: Slot, people: Target, told: str | None) -> int:
    """A visit names its people by key, login or record number. Returns in how many rows it finds nobody."""
    conn, own, note = staged.conn, slot.staged, staged.options.note
    every = f"(SELECT DISTINCT {own} AS given FROM sagdb_listed) every"
    by = people.table.column(told, f"{slot.kind}_by") if told else _looked_up_in(staged, slot, people, every)
    if by == people.key:
        if value(conn, f"SELECT EXISTS (SELECT FROM {_unknown(slot, people)})"):
            _respell(staged, slot, lookups.loosely(people, by, _unknown(slot, people)))
        lacking = f"SELECT count(*) FROM sagdb_listed l WHERE sound AND NOT {_is_known(slot, people)}"
        count = value(conn, f"{lacking} AND {own} IS NOT NULL")
    else:
        note(f"{slot.name} is looked up in {people.table.label}.{by.name}")
        conn.execute(
            f"""CREATE TEMP TABLE sagdb_either AS SELECT DISTINCT ON (given) given, keys
                FROM (SELECT given, keys, 1 AS turn FROM ({lookups.exactly(people, by, every)}) exact UNION ALL
                      SELECT given, keys, 2 FROM ({lookups.loosely(people, by, every)}) loose) either
                ORDER BY given, turn"""
        )
        # Stored as it is, such a value could pass for someone else's key.
        unknown = f"sound AND NOT EXISTS (SELECT FROM sagdb_either WHERE given = {own})"
        count = conn.execute(f"DELETE FROM sagdb_listed WHERE {unknown}").rowcount
        _respell(staged, slot, "TABLE sagdb_either")
        conn.execute("DROP TABLE sagdb_either")
    if count:
        fate = "" if by == people.key else ", and they are left out"
        note(f"in {counted(count, 'row')}, {slot.name} is not in {people.table.label}.{by.name}{fate}")
    return int(count)


def _merge_repeats(staged: Staged) -> None:
    """Rows with one key become one, with the last value of each column. Another name or home is no repeat."""
    conn, keys = staged.conn, ", ".join(key.staged for key in staged.target.keys)
    repeated = (
        f"sound AND ({keys}) IN (SELECT {keys} FROM sagdb_listed WHERE sound GROUP BY {keys} HAVING count(*) > 1)"
    )
    if not value(conn, f"SELECT count(*) FROM sagdb_listed WHERE {repeated}"):
        return
    for slot in staged.cells.slots:
        if same := {"last": "sagdb.same_name", "street": "sagdb.same_address"}.get(slot.kind):
            staged.set_aside(
                f"format('line %s has this key too, with another %s', earlier, {literal(slot.name)})",
                f"""SELECT * FROM (SELECT line, {slot.staged}::text AS own, first_value(line) OVER w AS earlier,
                                          first_value({slot.staged}::text) OVER w AS theirs
                                   FROM sagdb_listed WHERE {repeated} AND {slot.staged} IS NOT NULL
                                   WINDOW w AS (PARTITION BY {keys} ORDER BY line)) twice
                    WHERE own <> theirs AND {same}(own, theirs) IS NOT TRUE""",
            )
    merged = ", ".join(
        f"(array_agg({slot.staged}::text ORDER BY {slot.staged if slot.kind == 'end' else 'line'} DESC)"
        f" FILTER (WHERE {slot.staged} IS NOT NULL))[1]::{slot.sql_type}"
        for slot in staged.cells.slots
    )
    count = conn.execute(
        f"""WITH twice AS (DELETE FROM sagdb_listed WHERE {repeated} RETURNING *)
            INSERT INTO sagdb_listed SELECT min(line), true, max(last_day), {merged} FROM twice GROUP BY {keys}"""
    ).rowcount
    if count:
        staged.options.note(f"{counted(count, 'key')} came in several rows, and each column takes the last value given")


def match(staged: Staged, people: Mapping[str, Target], by: Mapping[str, str | None]) -> int:
    """`people` are the actors and the subjects, where they are configured. Returns how often a visit names neither."""
    unknown = 0
    for slot in filter(lambda slot: slot.names_someone, staged.cells.slots):
        if slot.kind in people:
            unknown += _match_people(staged, slot, people[slot.kind], by[slot.kind])
        elif slot.kind == "key":
            _match_own_keys(staged, slot)
        if slot.column.family != "text":
            typed = slot.column.typed(slot.staged) if slot.column.family else f"{slot.staged}::{slot.sql_type}"
            unfit = f"{slot.staged} IS NOT NULL AND {typed} IS NULL"
            staged.set_aside(
                f"format('%L does not fit %s', l.{slot.staged}, {literal(f'{slot.name}, which is {slot.sql_type}')})",
                f"SELECT line FROM sagdb_listed WHERE {unfit}",
            )
            staged.conn.execute(f"ALTER TABLE sagdb_listed ALTER {slot.staged} TYPE {slot.sql_type} USING {typed}")
    staged.conn.execute("ANALYZE sagdb_listed")
    _merge_repeats(staged)
    return unknown
