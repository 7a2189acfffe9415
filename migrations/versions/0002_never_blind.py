"""From the first release to today's schema, by the SQL in 0002/.

What 0001 compiled keeps working after these statements alone; `sagdb migrate` then compiles it afresh.
"""

from pathlib import Path

from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    for path in sorted(Path(__file__).with_name(revision).glob("*.sql")):
        # SQLAlchemy would read a colon as the start of a parameter.
        op.execute(path.read_text(encoding="utf-8").rstrip().removesuffix(";").replace(":", r"\:"))


def downgrade() -> None:
    raise RuntimeError("this would destroy evidence; restore the backup from before the upgrade instead")
