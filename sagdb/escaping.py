"""Users' text stays text in a terminal and in a spreadsheet."""

import re

# Control characters, and those that reorder or break a line.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_FORMULA = re.compile("[\t\r\n]|\\s*[=+\\-@\uff1d\uff0b\uff0d\uff20]")


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def spreadsheet_text(value: str) -> str:
    text = _UNPRINTABLE.sub(lambda match: match[0] if match[0] in "\t\r\n" else printable(match[0]), value)
    # Excel set to a semicolon or tab separator would start a cell after one.
    text = re.sub(r"([;\t])(?=\s*[=+\-@])", r"\1'", text)
    return f"'{text}" if _FORMULA.match(text) else text
