"""Let jobs share a topology, and be finished early"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    # The jobs table is now the whole queue, so open jobs carry over as they are.
    op.drop_column("jobs", "ticket")
    op.add_column("jobs", sa.Column("worker_id", sa.Text(), nullable=True))
    op.add_column("jobs", sa.Column("spent_s", sa.Double(), nullable=False, server_default="0"))
    op.add_column("jobs", sa.Column("earmark", sa.LargeBinary(), nullable=True))
    for flag in ("is_small", "is_earmarked", "goes_alone", "should_finish"):
        op.add_column("jobs", sa.Column(flag, sa.Boolean(), nullable=False, server_default=sa.false()))
