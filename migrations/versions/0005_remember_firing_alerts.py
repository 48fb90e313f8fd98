"""Remember which alerts hold a server down"""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.create_table(
        "alerts",
        *(
            sa.Column(name, sa.Text(), nullable=False)
            for name in ("topology_id", "server", "alert", "state_before")
        ),
        sa.ForeignKeyConstraint(
            ["topology_id"], ["topologies.id"], name="fk_alerts_topology_id", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("topology_id", "server", "alert", name="pk_alerts"),
    )
