"""What a staged list would change, whether that is more than usual, and writing it."""

from dataclasses import dataclass

from sagdb.compiler.host import literal
from sagdb.db.connection import Connection, value
from sagdb.errors import InputError
from sagdb.lists.staging import Staged
from sagdb.lists.target import Slot

_ALWAYS_USUAL = 10
_RECENT_LOADS = 30


@dataclass(frozen=True)
class Changes:
    stored: int
    listed: int
    added: int
    changed: int
    replaced: int
    """The changed rows that lose a stored value, as against those that only gain one."""


def _differs(slot: Slot) -> str:
    """Whether a filled cell differs from the stored value by more than a spreadsheet's rounding or lost zeros."""
    new, old = f"l.{slot.staged}", f"host.{slot.column}"
    if slot.kind in ("latitude", "longitude") and not slot.is_text:
        same = f"abs({new} - {old}) < 1e-5"
    elif slot.is_text:
        same = f"{new} = {old} OR ({new} = ltrim({old}, '0') AND {old} ~ '^[0-9]+$')"
    else:
        same = f"{new} = {old}" if slot.column.family else f"{new}::text = {old}::text"
    return f"({new} IS NOT NULL AND ({same}) IS NOT TRUE)"


def _loses(slot: Slot) -> str:
    """Whether a stored value gives way to one that is more than the same with its zeros back."""
    return f"({_differs(slot)} AND host.{slot.column}::text NOT IN ('', ltrim(l.{slot.staged}::text, '0')))"


def _updated(staged: Staged) -> list[Slot]:
    return [slot for slot in staged.cells.slots if slot not in staged.target.keys]


def _is_stored(staged: Staged) -> str:
    return f"EXISTS (SELECT FROM {staged.target.table} host WHERE {staged.same_key})"


def compare(staged: Staged) -> Changes:
    """Fills the temporary table sagdb_changes with the rows to add or to change."""
    conn, target, slots = staged.conn, staged.target, _updated(staged)
    for slot in target.slots:
        if slot.not_null and not slot.default and not slot.is_text and slot not in target.keys:
            blank = f"l.{slot.staged} IS NULL" if slot in slots else "true"
            reason = literal(f"this row is new, and has no {slot.name}")
            staged.set_aside(reason, f"SELECT line FROM sagdb_listed l WHERE {blank} AND NOT {_is_stored(staged)}")
    differs = " OR ".join([*map(_differs, slots), "false"])
    loses = " OR ".join([*map(_loses, slots), "false"])
    conn.execute(
        f"""CREATE TEMP TABLE sagdb_changes AS
            SELECT l.*, host.{target.key} IS NULL AS is_new, {loses} AS loses
            FROM sagdb_listed l LEFT JOIN {target.table} host ON {staged.same_key}
            WHERE l.sound AND (host.{target.key} IS NULL OR {differs});
            ANALYZE sagdb_changes"""
    )
    counts = conn.execute(
        f"""SELECT (SELECT count(*) FROM {target.table}), (SELECT count(*) FROM sagdb_listed WHERE sound),
                   count(*) FILTER (WHERE is_new), count(DISTINCT line) FILTER (WHERE NOT is_new),
                   count(DISTINCT line) FILTER (WHERE loses) FROM sagdb_changes"""
    ).fetchone()
    assert counts
    return Changes(*counts)


def check_usual(conn: Connection, label: str, changes: Changes, gone: int, *, grows: bool) -> None:
    """`grows` is for visits, where only earlier loads can tell how many new rows are usual."""
    if not changes.stored:
        return
    loads, usual = conn.execute(
        f"""SELECT count(*), percentile_disc(0.75) WITHIN GROUP (ORDER BY added + replaced + gone) FROM (
                SELECT * FROM sagdb.list_load
                WHERE list = %(label)s AND load_id > (SELECT min(load_id) FROM sagdb.list_load WHERE list = %(label)s)
                ORDER BY load_id DESC LIMIT {_RECENT_LOADS}) recent""",
        {"label": label},
    ).fetchone() or (0, 0)
    is_known = loads >= 3 and (usual > 0 or not grows)
    limit = max(_ALWAYS_USUAL, *((changes.stored // 20, 5 * usual) if is_known else (changes.stored // 5,)))
    if changes.added * (is_known or not grows) + changes.replaced + gone > limit:
        raise InputError(
            f"this file would add {changes.added} rows to the {changes.stored} of {label}, replace values in "
            f"{changes.replaced} and count {gone} as having left, and more than {limit} in all is unusual; check that "
            "it is the right file, whole, with its keys and columns in place, and if so give --force"
        )


def write(staged: Staged) -> None:
    conn, target, slots = staged.conn, staged.target, _updated(staged)
    news = {slot: f"CASE WHEN {_differs(slot)} THEN l.{slot.staged} ELSE host.{slot.column} END" for slot in slots}
    street, code = target.slot("street"), target.slot("zip")
    if street in slots and code and street:
        # The old postal code would keep the new address from matching anyone's.
        moved = f"{_differs(street)} AND NOT sagdb.same_address(l.{street.staged}, host.{street.column})"
        blank = "''" if code.not_null else "NULL"
        news[code] = f"CASE WHEN l.{code.staged} IS NULL AND {moved} THEN {blank} ELSE {news[code]} END"
    if news:
        conn.execute(
            f"""UPDATE {target.table} host SET {", ".join(f"{slot.column} = {new}" for slot, new in news.items())}
                FROM sagdb_changes l WHERE NOT l.is_new AND {staged.same_key}"""
        )
    values = {}
    for slot in target.slots:
        blank = slot.default or ("''" if slot.not_null and slot.is_text else "NULL")
        if slot in staged.cells.slots:
            values[str(slot.column)] = f"coalesce({slot.staged}, {blank})"
        elif blank == "''":
            values[str(slot.column)] = blank
    conn.execute(
        f"""INSERT INTO {target.table} ({", ".join(values)}) OVERRIDING SYSTEM VALUE
            SELECT {", ".join(values.values())} FROM sagdb_changes WHERE is_new"""
    )
    if target.table.owned and value(conn, "SELECT count(*) > 1000 FROM sagdb_changes"):
        conn.execute(f"ANALYZE {target.table}")
