"""Write the unreleased revision's SQL from what has changed in sql/ since the release: `make revision`.

A statement that is new is copied, and a changed function or view is replaced. What cannot be derived,
such as ALTER TABLE, is written by hand in the revision's 00_before.sql and 99_after.sql.
"""

import re
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASED = ROOT / "migrations" / "versions" / "0001"
REVISION = ROOT / "migrations" / "versions" / "0002"
_BY_HAND = ("00_before.sql", "99_after.sql")


def statements(path: Path) -> Iterator[str]:
    """A file's statements, without the comments between them."""
    text = ""
    for line in path.read_text(encoding="utf-8").splitlines(keepends=True):
        if text or (line.strip() and not line.startswith("--")):
            text += line
        in_body = text.count("$$") % 2 or ("BEGIN ATOMIC" in text and not text.endswith("\nEND;\n"))
        if text.endswith(";\n") and not in_body:
            yield text
            text = ""


def _table(statement: str) -> str | None:
    found = re.match(r"CREATE (?:TABLE|TYPE) (\S+)", statement)
    return found[1] if found else None


def main() -> None:
    released = {statement for path in RELEASED.glob("*.sql") for statement in statements(path)}
    altered_by_hand = {_table(statement) for statement in released} - {None}
    for path in REVISION.glob("*.sql"):
        if path.name not in _BY_HAND:
            path.unlink()
    for path in sorted((ROOT / "sql").glob("*.sql")):
        changed = [
            re.sub(r"^CREATE (FUNCTION|PROCEDURE|VIEW)", r"CREATE OR REPLACE \1", statement)
            for statement in statements(path)
            if statement not in released and _table(statement) not in altered_by_hand
        ]
        if changed:
            (REVISION / path.name).write_text("\n".join(changed), encoding="utf-8")


if __name__ == "__main__":
    main()
