"""Add priorities, stranded servers and conditional changes"""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    # Not in a batch: on SQLite that would copy the table and drop the old one, and the holdings with it.
    op.add_column("placements", sa.Column("priority", sa.BigInteger(), nullable=False, server_default="0"))
    op.add_column("placements", sa.Column("stranded_on", sa.JSON(none_as_null=True), nullable=True))
    op.add_column("jobs", sa.Column("placement_tag", sa.Text(), nullable=True))
