"""TOML with reasons. `##` begins prose, and `# ` a setting that is switched off."""

import re
import textwrap
from dataclasses import dataclass, field

Value = str | float | bool | list[str]

# What TOML forbids, and whatever else an editor or a terminal would take for a line break or a change of direction.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_WIDTH = 116


def _escaped(text: str) -> str:
    return _UNSAFE.sub(lambda match: f"\\u{ord(match[0]):04X}", text)


def _value(value: Value) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str):
        return '"' + _escaped(value.replace("\\", "\\\\").replace('"', '\\"')) + '"'
    return str(value).lower()


def one_line(statement: str) -> str:
    """SQL that a comment can hold: a name with a control character is written with Unicode escapes."""

    def spelled(name: re.Match[str]) -> str:
        if not _UNSAFE.search(name[0]):
            return name[0]
        return "U&" + _UNSAFE.sub(lambda match: f"\\{ord(match[0]):04X}", name[0].replace("\\", "\\\\"))

    return re.sub(r'(?:"[^"]*")+', spelled, statement)


def prose(*paragraphs: str) -> list[str]:
    """A paragraph that starts with a space is a command, and stays on one line."""
    lines = []
    for text in map(_escaped, paragraphs):
        whole = text.startswith(" ") or not text
        lines += [text] if whole else textwrap.wrap(text, _WIDTH, break_long_words=False, break_on_hyphens=False)
    return [f"## {line}".rstrip() for line in lines]


@dataclass
class Block:
    """One table of the file, or prose alone if it has no header."""

    header: str
    remarks: list[str] = field(default_factory=list)
    off: bool = False
    _lines: list[str] = field(default_factory=list)

    def set(self, key: str, value: Value, *reasons: str, off: bool = False) -> "Block":
        self._lines += [*prose(*reasons), f"{'# ' * (off or self.off)}{key} = {_value(value)}"]
        return self

    def say(self, *paragraphs: str) -> None:
        self._lines += prose(*paragraphs)

    def followed_by(self, other: "Block") -> "Block":
        self._lines += str(other).splitlines()
        return self

    def __str__(self) -> str:
        header = [f"{'# ' * self.off}{self.header}"] if self.header else []
        return "".join(f"{line}\n" for line in (*prose(*self.remarks), *header, *self._lines))


def listed(names: list[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
