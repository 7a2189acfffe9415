"""The whole schema, from its frozen copy in 0001/."""

from pathlib import Path

from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    for path in sorted(Path(__file__).with_name(revision).glob("*.sql")):
        # SQLAlchemy would read a colon as the start of a parameter.
        op.execute(path.read_text(encoding="utf-8").rstrip().removesuffix(";").replace(":", r"\:"))


def downgrade() -> None:
    raise RuntimeError("this would destroy evidence; run `sagdb uninstall` instead")
