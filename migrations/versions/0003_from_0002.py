"""From schema 0002 to 0003, by the SQL in 0003/.

What an earlier sagdb compiled keeps working after these statements alone; `sagdb migrate` then compiles it afresh.
"""

from pathlib import Path

from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    for path in sorted(Path(__file__).with_name(revision).glob("*.sql")):
        # SQLAlchemy would read a colon as the start of a parameter.
        op.execute(path.read_text(encoding="utf-8").rstrip().removesuffix(";").replace(":", r"\:"))


def downgrade() -> None:
    raise RuntimeError("this would destroy evidence; restore the backup from before the upgrade instead")
