"""Telling how a user's text file is encoded."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
STRAY = re.compile("[\udc80-\udcff]")
"""A byte that is not UTF-8, as the error handler `surrogateescape` leaves it."""
# Two Windows-1252 characters, such as ß“, can by chance be the UTF-8 of one letter of another script.
_SUSPECT = re.compile("[\udc80-\udcff]|(?<![\u0180-\u07ff])[\u0180-\u02ff\u0370-\u07ff](?![\u0180-\u07ff])")


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes give away: by a byte-order mark, or as bare UTF-16."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    pairs = len(head) // 2
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > pairs / 2 and head[1 - offset :: 2].count(0) < pairs / 10:
            return encoding
    return None


def mended(line: str) -> str:
    """A line with its stray bytes read as Windows-1252. What is good UTF-8 in it stays as it is."""
    if not STRAY.search(line):
        return line
    return _SUSPECT.sub(lambda found: found[0].encode(errors="surrogateescape").decode("cp1252"), line)


def decode(content: bytes) -> str:
    """A small file's text: as it is marked, else UTF-8, with Windows-1252 for the bytes that are not."""
    encoding = marked_encoding(content[:4096]) or "utf-8"
    if not encoding.startswith("utf-8"):
        return content.decode(encoding)
    return "".join(map(mended, content.decode(encoding, "surrogateescape").splitlines(keepends=True)))
