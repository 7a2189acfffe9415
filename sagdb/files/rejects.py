"""Gathering bad rows, to report them together."""

from dataclasses import dataclass, field

from sagdb.errors import InputError
from sagdb.files.reading import BadRow

_EXPLAINED, _LISTED = 5, 50


@dataclass
class BadRows:
    count: int = 0
    _first: list[tuple[str, int, str]] = field(default_factory=list)

    def add(self, row: BadRow) -> None:
        self.count += 1
        if self.count <= _LISTED:
            self._first.append((row.origin, row.line, row.reason))

    def summary(self, with_origin: bool = False) -> str:
        """The first few with their reasons, and more by their lines."""
        rows = [(f"{origin}, " if with_origin else "", line, reason) for origin, line, reason in sorted(self._first)]
        text = "; ".join(f"{origin}{reason}" for origin, _, reason in rows[:_EXPLAINED])
        if rest := rows[_EXPLAINED:]:
            text += "; also " + ", ".join(f"{origin}line {line}" for origin, line, _ in rest)
        return text + (f" and {self.count - len(rows)} more" if self.count > len(rows) else "")

    def refuse(self, mend: str, with_origin: bool = False) -> None:
        if self.count:
            lead = f"{self.count} rows are bad: " if self.count > 1 else ""
            summary = self.summary(with_origin)
            hint = " (--at and --time-format say where and how the time is written)" * ("not a date and" in summary)
            raise InputError(f"{lead}{summary}{hint}; {mend}")
