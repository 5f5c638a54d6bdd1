"""Confirmed execution, the disruption window, dry runs and replicas. No stored row changes."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

ID = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    for name in ("is_confirmed", "is_dry"):
        op.add_column(
            "state", sa.Column(name, sa.Boolean, nullable=False, server_default=sa.false())
        )
    op.add_column("state", sa.Column("solve_at", sa.Double))
    op.add_column("decisions", sa.Column("running", sa.Text))
    op.add_column("decisions", sa.Column("short", sa.Text))
    op.create_table(
        "replica_counts",
        sa.Column("app", ID, primary_key=True),
        sa.Column("copies", sa.Integer, nullable=False),
    )
    op.create_table(
        "proposals",
        sa.Column("app", ID, primary_key=True),
        sa.Column("plan_id", sa.BigInteger, nullable=False),
        sa.Column("servers", sa.Text),
        sa.Column("reasons", sa.Text),
        sa.Column("asking_profit", sa.Double),
        sa.Column("running", sa.Text),
        sa.Column("short", sa.Text),
    )
    op.create_table(
        "copies",
        sa.Column("app", ID, primary_key=True),
        sa.Column("body", sa.Text, nullable=False),
    )
    op.create_table(
        "steps",
        sa.Column("key", ID, primary_key=True),
        sa.Column("app", ID, nullable=False),
        sa.Column("state", ID, nullable=False),
        sa.Column("is_current", sa.Boolean, nullable=False),
        sa.Column("changed_at", sa.Double, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
    )
    op.create_index("steps_by_app", "steps", ["app"])
    op.create_table(
        "step_counts",
        sa.Column("plan_id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("steps", sa.BigInteger, nullable=False),
        sa.Column("published_at", sa.Double),
    )
    op.create_table(
        "disruptions",
        sa.Column("plan_id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("apps", sa.BigInteger, nullable=False),
        sa.Column("made_at", sa.Double, nullable=False),
    )
    op.create_index("disruptions_by_time", "disruptions", ["made_at"])
