"""From schema 0003 to 0004, by the SQL in 0004/.

What an earlier sagdb compiled keeps working after these statements alone; `sagdb migrate` then compiles it afresh.
"""

from pathlib import Path

from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    for path in sorted(Path(__file__).with_name(revision).glob("*.sql")):
        # SQLAlchemy would read a colon as the start of a parameter.
        op.execute(path.read_text(encoding="utf-8").rstrip().removesuffix(";").replace(":", r"\:"))


def downgrade() -> None:
    raise RuntimeError("this would destroy evidence; restore the backup from before the upgrade instead")
