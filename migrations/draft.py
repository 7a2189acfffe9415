"""Write the unreleased revision from what has changed in sql/ since the last release: `make revision`.

released.sha256 pins every file of the released revisions, and the unreleased one is the next in number. A statement
that is new is copied into it, and a changed function or view is replaced. What cannot be derived, such as ALTER TABLE
or DROP, is written by hand in the revision's folder: in 00_TOPIC.sql to run before the rest, or 99_TOPIC.sql after it.
"""

import argparse
import hashlib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]
_BY_HAND = ("00_", "99_")
# Every revision gets its own copy of these, under names that sort before and after all others.
_FRAME = {"000_prologue.sql": "prologue.sql", "zz_epilogue.sql": "epilogue.sql"}
_CREATE = re.compile(r"CREATE (?:UNIQUE )?(FUNCTION|PROCEDURE|VIEW|TABLE|TYPE|INDEX) (?:sagdb\.)?(\w+)")
_DROP = re.compile(r"DROP (?:FUNCTION|PROCEDURE|VIEW|TABLE|TYPE|INDEX) ")
_SCRIPT = '''"""From schema {previous} to {revision}, by the SQL in {revision}/.

What an earlier sagdb compiled keeps working after these statements alone; `sagdb migrate` then compiles it afresh.
"""

from pathlib import Path

from alembic import op

revision = "{revision}"
down_revision = "{previous}"


def upgrade() -> None:
    for path in sorted(Path(__file__).with_name(revision).glob("*.sql")):
        # SQLAlchemy would read a colon as the start of a parameter.
        op.execute(path.read_text(encoding="utf-8").rstrip().removesuffix(";").replace(":", r"\\:"))


def downgrade() -> None:
    raise RuntimeError("this would destroy evidence; restore the backup from before the upgrade instead")
'''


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


def _identity(statement: str) -> tuple[str, ...]:
    """What a statement defines: a kind, a name and a routine's arguments. Any other statement is known by its text."""
    found = _CREATE.match(statement)
    if not found:
        return ("", "", statement)
    if found[1] not in ("FUNCTION", "PROCEDURE"):
        return found.groups()
    arguments = re.split(r"\)\s+(?:RETURNS|LANGUAGE)\b", statement[found.end() + 1 :], maxsplit=1)[0]
    return (*found.groups(), *re.sub(r" DEFAULT (?:'[^']*'|[^,])+", "", " ".join(arguments.split())).split(", "))


def _replay(paths: Iterable[Path]) -> dict[tuple[str, ...], str]:
    """The definitions that are in force after these files have run, by their identity."""
    in_force: dict[tuple[str, ...], str] = {}
    for statement in (statement for path in paths for statement in statements(path)):
        if _DROP.match(statement):
            dropped = re.findall(r"sagdb\.(\w+)", re.sub(r"\([^)]*\)", "", statement))
            in_force = {key: text for key, text in in_force.items() if key[1] not in dropped}
        else:
            statement = re.sub(r"^CREATE OR REPLACE (?=FUNCTION|PROCEDURE|VIEW)", "CREATE ", statement)
            in_force[_identity(statement)] = statement
    return in_force


def released(root: Path = ROOT) -> list[str]:
    """The revisions that released.sha256 pins, oldest first."""
    pins = (root / "migrations" / "released.sha256").read_text(encoding="utf-8")
    return sorted(set(re.findall(r"  versions/(\d{4})", pins)))


def checksums(revisions: list[str], root: Path = ROOT) -> str:
    """The files of these revisions as they are now, in the format of `sha256sum` run in migrations/."""
    home = root / "migrations"
    paths = [path for each in revisions for files in ("_*.py", "/*") for path in home.glob(f"versions/{each}{files}")]
    names = sorted(path.relative_to(home).as_posix() for path in paths)
    return "".join(f"{hashlib.sha256((home / name).read_bytes()).hexdigest()}  {name}\n" for name in names)


def draft(root: Path = ROOT) -> str:
    """Write the unreleased revision, starting it if need be. Returns its number."""
    versions, done = root / "migrations" / "versions", released(root)
    revision = f"{int(done[-1]) + 1:04}"
    folder = versions / revision
    folder.mkdir(exist_ok=True)
    if not any(versions.glob(f"{revision}_*.py")):
        script = _SCRIPT.format(revision=revision, previous=done[-1])
        (versions / f"{revision}_from_{done[-1]}.py").write_text(script, encoding="utf-8")
    for path in folder.glob("*.sql"):
        if not path.name.startswith(_BY_HAND):
            path.unlink()

    # What this revision drops by hand is made again, even if its text is the same.
    earlier = [path for each in done for path in sorted((versions / each).glob("*.sql"))]
    in_force = _replay([*earlier, *sorted(folder.glob("00_*.sql"))])
    for path in sorted((root / "sql").glob("*.sql")):
        changed = []
        for statement in statements(path):
            key = _identity(statement)
            altered_by_hand = key[0] in ("TABLE", "TYPE") and key in in_force
            if in_force.get(key) != statement and not altered_by_hand:
                changed.append(re.sub(r"^CREATE (FUNCTION|PROCEDURE|VIEW)", r"CREATE OR REPLACE \1", statement))
        if changed:
            (folder / path.name).write_text("\n".join(changed), encoding="utf-8")
    for name, source in _FRAME.items():
        (folder / name).write_bytes((root / "migrations" / source).read_bytes())
    return revision


def release(root: Path = ROOT) -> str:
    """Draft the unreleased revision one last time, and pin it. Returns its number."""
    revision = draft(root)
    with (root / "migrations" / "released.sha256").open("a", encoding="utf-8") as pins:
        pins.write(checksums([revision], root))
    return revision


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", action="store_true", help="pin the revision, so that it never changes again")
    if parser.parse_args().release:
        print(f"Pinned revision {release()}.")
    else:
        print(f"Drafted revision {draft()}. SCHEMA_VERSION in sagdb/db/connection.py must name it.")


if __name__ == "__main__":
    main()
