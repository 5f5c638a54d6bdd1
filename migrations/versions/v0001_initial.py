"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

ID = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    state = op.create_table(
        "state",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("solved_revision", sa.BigInteger, nullable=False),
        sa.Column("solved_policy", sa.Text),
        sa.Column("unfinished", sa.Boolean, nullable=False),
        sa.Column("plan_id", sa.BigInteger, nullable=False),
        sa.Column("summary", sa.Text),
        sa.Column("gap_in_events", sa.Text),
    )
    op.execute(
        state.insert().values(id=1, revision=0, solved_revision=0, unfinished=False, plan_id=0)
    )
    lease = op.create_table(
        "lease",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("fence", sa.BigInteger, nullable=False),
        sa.Column("holder", sa.Text),
        sa.Column("expires_at", sa.Double, nullable=False),
    )
    op.execute(lease.insert().values(id=1, fence=0, expires_at=0))
    op.create_table(
        "readers",
        sa.Column("replica", sa.Text, primary_key=True),
        sa.Column("expires_at", sa.Double, nullable=False),
    )
    op.create_table(
        "inventory",
        sa.Column("kind", ID, primary_key=True),
        sa.Column("id", ID, primary_key=True),
        sa.Column("body", sa.Text),
        sa.Column("version", sa.BigInteger),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("changed_at", sa.Double, nullable=False),
    )
    op.create_index("inventory_by_revision", "inventory", ["revision"])
    op.create_index(
        "inventory_tombstones",
        "inventory",
        ["changed_at"],
        postgresql_where=sa.text("body IS NULL"),
        sqlite_where=sa.text("body IS NULL"),
    )
    op.create_table(
        "positions",
        sa.Column("topic", sa.Text, primary_key=True),
        sa.Column("partition", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("next_offset", sa.BigInteger, nullable=False),
        sa.Column("topic_id", sa.Text),
        sa.Column("landmark_offset", sa.BigInteger),
        sa.Column("landmark_digest", sa.Text),
    )
    op.create_table(
        "decisions",
        sa.Column("app", ID, primary_key=True),
        sa.Column("plan_id", sa.BigInteger, nullable=False),
        sa.Column("servers", sa.Text),
        sa.Column("reasons", sa.Text),
        sa.Column("asking_profit", sa.Double),
    )
    op.create_table(
        "loads",
        sa.Column("server", ID, primary_key=True),
        sa.Column("region", ID, nullable=False),
        sa.Column("state", ID, nullable=False),
        sa.Column("tenth", sa.Integer, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
    )
    op.create_table(
        "plans",
        sa.Column("plan_id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("summary", sa.Text, nullable=False),
        sa.Column("first_steps", sa.Text, nullable=False),
    )
    op.create_table(
        "outbox",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
        sa.Column("channel", sa.Text, nullable=False),
        sa.Column("size", sa.Integer, nullable=False),
        sa.Column("messages", sa.LargeBinary, nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_index("outbox_by_channel", "outbox", ["channel", "id"])
    op.create_table(
        "audits",
        sa.Column("topic", sa.Text, primary_key=True),
        sa.Column("partition", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("next_offset", sa.BigInteger, nullable=False),
        sa.Column("highest_sequence", sa.BigInteger, nullable=False),
    )
