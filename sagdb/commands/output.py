"""Rows as a table, CSV or JSON. Users' text stays text in a terminal and in a spreadsheet."""

import csv
import io
import json
import shutil
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from typing import TYPE_CHECKING, Any

import click

from sagdb.escaping import printable as printable
from sagdb.escaping import spreadsheet_text

if TYPE_CHECKING:
    from sagdb.reporting.briefing import Sheet

Rows = Sequence[Mapping[str, Any]]


def note(text: str) -> None:
    """A word for the person at the terminal, kept out of the data."""
    click.echo(printable(text), err=True)


def paragraphs(texts: Iterable[str], indent: str = "") -> str:
    width = min(100, shutil.get_terminal_size().columns)
    wrapper = textwrap.TextWrapper(width, indent, indent, break_long_words=False, break_on_hyphens=False)
    return "".join(wrapper.fill(printable(text)) + "\n" for text in texts)


def shown(value: object, digits: int = 3) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:z.{digits}f}"
    if isinstance(value, datetime):
        return value.isoformat(" ", "seconds")
    if isinstance(value, list):
        return ", ".join(map(shown, value))
    return printable(json.dumps(value, ensure_ascii=False) if isinstance(value, dict) else str(value))


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def table(rows: Rows, columns: Sequence[str] | None = None, digits: int = 3, *, right: Sequence[str] = ()) -> str:
    columns = columns or list(rows[0])
    cells = [[shown(row[name], digits) for name in columns] for row in rows]
    widths = [max([len(name), *(_width(line[place]) for line in cells)]) for place, name in enumerate(columns)]
    numeric = [name in right or any(type(row[name]) in (int, float) for row in rows) for name in columns]
    lines = []
    for line in ([name.replace("_", " ") for name in columns], ["-" * width for width in widths], *cells):
        pads = [" " * (width - _width(text)) for text, width in zip(line, widths, strict=True)]
        parts = (pad + text if flush else text + pad for text, pad, flush in zip(line, pads, numeric, strict=True))
        lines.append("  ".join(parts).rstrip() + "\n")
    return "".join(lines)


def sheet_text(sheet: "Sheet") -> str:
    cells = [dict(zip(sheet.columns, line, strict=True)) for line in sheet.lines]
    text = paragraphs([f"{sheet.title}:"]) + table(cells, sheet.columns, right=sheet.columns[1:])
    return text + (f"\n{paragraphs(sheet.remarks)}" if sheet.remarks else "")


def pairs(values: Mapping[str, object]) -> str:
    width = max(map(len, values))
    return "".join(f"{name:<{width}}  {shown(value)}".rstrip() + "\n" for name, value in values.items())


def _plain(value: object) -> str:
    return value.isoformat() if isinstance(value, date) else str(value)


def spreadsheet_cell(value: object) -> object:
    if isinstance(value, dict | list):
        value = json.dumps(value, ensure_ascii=False, default=_plain)
    if not isinstance(value, str):
        return _plain(value) if isinstance(value, date) else value
    return spreadsheet_text(value)


def render(rows: Rows, form: str, columns: Sequence[str] | None = None) -> str:
    columns = columns or (list(rows[0]) if rows else [])
    if form == "table":
        return table(rows, columns)
    if form == "json":
        return json.dumps([{name: row[name] for name in columns} for row in rows], indent=2, default=_plain) + "\n"
    buffer = io.StringIO()
    csv.writer(buffer).writerows([columns, *([spreadsheet_cell(row[name]) for name in columns] for row in rows)])
    text = buffer.getvalue()
    # Without the mark Excel would guess a code page; plain ASCII needs none, and scripts prefer none.
    return text if text.isascii() else "\ufeff" + text


def emit(text: str, form: str = "table") -> None:
    click.echo(text if form == "table" else text.encode(), nl=False)


def print_rows(rows: Rows, form: str, columns: Sequence[str] | None = None) -> None:
    if rows or form != "table":
        emit(render(rows, form, columns), form)
