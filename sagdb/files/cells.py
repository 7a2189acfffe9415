"""Paths into a cell that holds JSON, such as `AuditData.EntityId`."""

from collections.abc import Iterator
from typing import Any

from sagdb.errors import InputError
from sagdb.files.json_stream import DECODER
from sagdb.files.reading import NULLS, Numbered, Table, Unreadable


def _step(item: Any, path: str) -> Any:
    """The value at a path, in any case. A key may have dots of its own."""
    pairs = list(item.items() if isinstance(item, dict) else enumerate(item) if isinstance(item, list) else ())
    for key, value in sorted(pairs, key=lambda pair: pair[0] != path):
        if str(key).casefold() == path.casefold():
            return value
        if path.casefold().startswith(f"{key}.".casefold()) and (found := _step(value, path[len(f"{key}.") :])) != "":
            return found
    return ""


def reach(cell: Any, column: str, name: str) -> str | Unreadable:
    """The text at the path `name`, which begins with the cell's column; empty if the cell has no such value."""
    if isinstance(cell, Unreadable):
        return cell
    try:
        found = _step(DECODER.decode(cell), name[len(column) + 1 :]) if cell.strip() and cell not in NULLS else ""
    except (ValueError, RecursionError):
        return Unreadable(f"{column!r} holds no valid JSON")
    if isinstance(found, dict | list):
        return Unreadable(f"{name!r} is an object or a list, where text belongs") if found else ""
    return "" if found is None else str(found).lower() if isinstance(found, bool) else found


def add_columns(table: Table, paths: dict[str, int]) -> None:
    """Give each path, which comes with the place of its cell, a column after the table's own."""
    width, header = len(table.header), table.header

    def widened(rows: Iterator[Numbered]) -> Iterator[Numbered]:
        unseen, count = set(paths), 0
        for line, cells in rows:
            if list(cells) == header[:width]:
                cells = header
            elif len(cells) >= width or not table.delimited:
                own = [*cells[:width], *[""] * (width - len(cells))]
                found = {name: reach(own[place], header[place], name) for name, place in paths.items()}
                unseen -= {name for name, value in found.items() if value}
                cells, count = [*own, *found.values(), *cells[width:]], count + 1
            yield line, cells
        if unseen and count:
            raise InputError(f"no row has a value at {min(unseen)!r}; check that path")

    header.extend(paths)
    table.rows = widened(table.rows)
