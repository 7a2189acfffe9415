"""Telling the lines that clients and reports print around their rows from rows that are damaged."""

import re
from collections.abc import Sequence

from sagdb.files.reading import NULLS

RULE = re.compile(r"[-+=|_:*~,;^\s\u2500-\u257f]*[-=_*\u2500-\u257f][-+=|_:*~,;^\s\u2500-\u257f]*")
_COMMENT = re.compile(r"\s*(#|//|```|-- |/\*)")
_ROWS = r"(?:rows?|records?|lines?|zeilen?|lignes?|filas?|rijen|datensätze)(?:\(s\))?(?!\w)"
_COUNT = re.compile(rf"[(\[]?(\d[\d,.]{{0,15}}|no) {_ROWS}[^\d]{{0,40}}(?:\([\d.,]+ \w+\))?", re.IGNORECASE)
_PROMPT = re.compile(r"(?:\w{1,20}>|\w+=[#>])(?:\s|$)|(?:GO|COMMIT|EOF|END)$")
TOTAL = re.compile(
    r"\W{0,5}(?:(?:grand |sub-?)?totals?|summe|gesamt|totaal|trailer|trl|footer|end of \w+|(?:row|record) ?count)\b",
    re.IGNORECASE,
)
_LABEL = re.compile(
    r"[^\W\d][^\d:]{1,40}:(?:\s|$)|(?:[^\W\d]+ ){0,3}(?:page|generated|printed|exported|created|run)\b"
    r"|\D{1,80}[-\u2013\u2014.(] ?(?:page|generated|printed|exported)\b",
    re.IGNORECASE,
)
_DATE = re.compile(r"\d[-/.]\w{1,3}[-/.]\d|\d:\d\d|\d{8}")


def is_comment(line: str) -> bool:
    """Whether a line is a comment. A spreadsheet's #N/A in the first column does not begin one."""
    return bool(_COMMENT.match(line)) and re.split(r"[,;|\s]", line.lstrip(), maxsplit=1)[0] not in NULLS


def counted(text: str) -> int | None:
    """The number in a client's closing line, such as `(2 rows affected)`."""
    found = _COUNT.fullmatch(text)
    return int(re.sub(r"\D", "", found[1]) or 0) if found else None


def masked(text: str) -> str:
    """A line without the parts that differ from page to page, so that a report's repeated lines compare equal."""
    return re.sub(r"[\d\W]+", "", text[:500]).casefold()


def remark_kind(text: str) -> str | None:
    """What a line is, if it is one that database clients print by themselves."""
    if len(text) < 100_000 and set(text) & set("-=_*─━═") and not re.search(r"[^\W_]", text) and RULE.fullmatch(text):
        return "underline"
    if counted(text) is not None:
        return "row count"
    return "client's prompt" if _PROMPT.match(text) else None


def clutter_kind(filled: Sequence[str], width: int, short: bool) -> str | None:
    """What a row without a time is, if it cannot be a damaged access. `short` says that it lacks cells."""
    text = " ".join(filled)
    if kind := remark_kind(text):
        return kind
    if TOTAL.match(text) or (filled[0] in ("T", "Z") and short and all(map(str.isdigit, filled[1:]))):
        return "total or trailer"
    if is_comment(text):
        return "comment"
    if len(filled) >= max(width, 2) or len(re.findall(r"[;|\t]", text)) >= 2 or text[0].isdigit():
        return None
    if _LABEL.match(text) and (short or len(filled) <= 2):
        return "remark"
    is_prose = len(filled) == 1 or (short and not re.search(r"\d", text))
    return "remark" if width > 1 and is_prose and " " in filled[0] + filled[-1] and not _DATE.search(text) else None
