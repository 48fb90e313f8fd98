"""Add names, labels, staged moves, plans to apply, and events"""

import time
import uuid

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    _extend_placements()
    op.add_column("jobs", sa.Column("is_staged", sa.Boolean(), nullable=False, server_default=sa.false()))
    for name in ("actor", "claimed_name", "applies"):
        op.add_column("jobs", sa.Column(name, sa.Text(), nullable=True))
    op.add_column("jobs", sa.Column("plan", sa.LargeBinary(), nullable=True))
    op.create_index("ix_jobs_claimed_name_topology", "jobs", ["claimed_name", "topology"], unique=True)
    op.create_index("ix_jobs_applies", "jobs", ["applies"], unique=True)
    op.execute(
        "UPDATE jobs SET earmark = NULL, is_earmarked = false WHERE earmark IS NOT NULL"
    )  # their format grows
    op.create_table(
        "stages",
        sa.Column("job_id", sa.Text(), nullable=False),
        sa.Column("placement_id", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_stages_job_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("job_id", "placement_id", name="pk_stages"),
    )
    _create_feed()


def _extend_placements() -> None:
    for column in (
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("labels", sa.JSON(), nullable=False, server_default="{}"),
        sa.Column("created_at", sa.Double(), nullable=False, server_default="0"),
        sa.Column("updated_at", sa.Double(), nullable=False, server_default="0"),
        sa.Column("pending", sa.Text(), nullable=True),
        sa.Column("pending_since", sa.Double(), nullable=True),
        sa.Column("stage", sa.LargeBinary(), nullable=True),
        sa.Column("is_undercut", sa.Boolean(), nullable=False, server_default=sa.false()),
    ):
        op.add_column("placements", column)
    op.create_index("ix_placements_pending", "placements", ["pending"])
    op.create_index("ix_placements_name_topology_id", "placements", ["name", "topology_id"], unique=True)
    connection = op.get_bind()
    if ids := connection.scalars(sa.text("SELECT id FROM placements")).all():
        dating = sa.text("UPDATE placements SET created_at = :at, updated_at = :at WHERE id = :id")
        connection.execute(dating, [{"id": each, "at": _time_in(each)} for each in ids])
    op.create_table(
        "labels",
        sa.Column("placement_id", sa.Text(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("value", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["placement_id"], ["placements.id"], name="fk_labels_placement_id", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("placement_id", "key", name="pk_labels"),
    )
    op.create_index("ix_labels_key_value", "labels", ["key", "value"])


def _time_in(placement_id: str) -> float:
    """A UUID of version 7 begins with its time in milliseconds."""
    try:
        return (uuid.UUID(placement_id).int >> 80) / 1000
    except ValueError:
        return time.time()


def _create_feed() -> None:
    op.create_table(
        "events",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("kind", "topology")),
        *(sa.Column(name, sa.Text(), nullable=True) for name in ("actor", "job", "placement")),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_events"),
    )
    op.create_index("ix_events_at", "events", ["at"])
    op.create_index("ix_events_topology_id", "events", ["topology", "id"])
    op.create_table(
        "feed",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("last", sa.BigInteger(), nullable=False),
        sa.Column("purged_through", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_feed"),
    )
    op.execute("INSERT INTO feed VALUES (1, 0, 0)")
