"""A log in any format, as one stream of numbered rows. The format is told from the content, not from the name."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache

from sagdb.errors import InputError
from sagdb.files.cells import add_columns
from sagdb.files.columns import Field, inner_paths
from sagdb.files.delimited import text_table
from sagdb.files.documents import json_table
from sagdb.files.reading import Numbered as Numbered
from sagdb.files.reading import Reading
from sagdb.files.reading import ReadOptions as ReadOptions
from sagdb.files.selecting import Log
from sagdb.files.streams import ZIP, beginning, lines, open_bytes, pieces
from sagdb.files.times import TimeReader

Values = tuple[int, list[str | None]]
"""A line number, and each field's text; None for a field that the file does not have."""

_JSON = re.compile(r"[\s\x1e]*(\[\s*)?\{\s*[\"}]|\s*\[\s*\]\s*$")
_COMMENTS = re.compile(r"(?<![^\r\n])[ \t]*(#|//|```)[^\r\n]*")
_OTHER_BYTES = {
    rb"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook; save it as .xlsx or CSV",
    rb"%PDF-": "a PDF; export the report as .xlsx or CSV",
    rb"PAR1|SQLite format 3|PGDMP": "a database's own file; export its rows as CSV",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|(?s:.{257})ustar": "a tar, 7z, rar or zstd archive; unpack it first",
}
_OTHER_TEXT = {
    r"(?i)\s*(<!--.*?-->\s*)?(<(!doctype html|html|head|body|table|meta|div|style)\b|MIME-Version:)": (
        "HTML, whatever its name says; open it in a spreadsheet and save it as .xlsx or CSV"
    ),
    r"\s*<(\?xml|\w+ xmlns)": "XML; export it as JSON, .xlsx or CSV",
    r"-\[ RECORD 1 \]|\*{9,} 1\. row \*": "a listing with one field a line; export it with one row a line",
}


@contextmanager
def open_log(path: str, fields: Sequence[Field], options: ReadOptions) -> Iterator[Log]:
    """The file, with a column chosen for each field."""
    reading, spelled = Reading(), TimeReader("UTC")
    formatted = TimeReader("UTC", form=options.time_format) if options.time_format else spelled
    glance = lru_cache(maxsize=4096)(lambda text: formatted.glance(text) or spelled.glance(text))

    def is_time(text: str) -> bool:
        return len(text) <= 120 and glance(text.strip()) is not None

    with open_bytes(path, options.progress, options.member) as stream, ExitStack() as stack:
        magic, start = stream.peek(512), beginning(stream, options.encoding)
        others = [what for mark, what in _OTHER_BYTES.items() if re.match(mark, magic)]
        if others := others + [what for mark, what in _OTHER_TEXT.items() if re.match(mark, start)]:
            raise InputError(f"this is {others[0]}")
        if magic.startswith(ZIP):
            from sagdb.files.workbooks import workbook_table

            table = stack.enter_context(workbook_table(stream, fields, options, reading, is_time))
        elif _JSON.match(_COMMENTS.sub("", start)):
            table = json_table(pieces(stream, options.encoding, options.note), fields, options, reading)
        else:
            table = text_table(lines(stream, options.encoding, options.note), fields, options, reading, is_time)
        if not table.keyed:
            reading.layout += f", with the header on line {table.line}" if table.line else ", without a header"
            if paths := inner_paths(fields, table.header):
                add_columns(table, paths)
        yield Log(table, fields, options, reading, lambda text: glance(text) if len(text) <= 120 else None)


def read_fields(path: str, fields: Sequence[Field], options: ReadOptions) -> Iterator[Values]:
    """Each row's line and fields."""
    with open_log(path, fields, options) as log:
        for line, values, _ in log.rows():
            yield line, values
