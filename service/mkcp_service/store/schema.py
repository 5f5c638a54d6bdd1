"""The tables. A change here needs a migration in `migrations/versions`.

Times are seconds since the Unix epoch, and documents are JSON text, on every database.
"""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    false,
    text,
)

metadata = MetaData()

# Ids sort by their bytes, as on SQLite; that is also PostgreSQL's fastest index.
_Id = Text().with_variant(Text(collation="C"), "postgresql")

# One row. Every writer locks it first, so revisions and outbox rows are in commit order.
state = Table(
    "state",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("revision", BigInteger, nullable=False),  # of the latest change to the inventory
    Column("solved_revision", BigInteger, nullable=False),  # that the latest solve started from
    Column("solved_policy", Text),
    Column("unfinished", Boolean, nullable=False),  # another solve would gain, with no new event
    Column("plan_id", BigInteger, nullable=False),
    Column("summary", Text),  # of the latest solve, whether or not it changed a decision
    Column("gap_in_events", Text),  # why ingest is halted, until an operator resumes it
    Column("is_confirmed", Boolean, nullable=False, server_default=false()),  # `copies` is in use
    Column("is_dry", Boolean, nullable=False, server_default=false()),  # the latest solve was
    Column("solve_at", Double),  # when the disruption window frees budget that a plan wanted
)

# One row: who may store and publish plans. The fence rises with every change of leader.
lease = Table(
    "lease",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("fence", BigInteger, nullable=False),
    Column("holder", Text),
    Column("expires_at", Double, nullable=False),
)

# The replicas that read the events topic, each until it misses its renewal.
readers = Table(
    "readers",
    metadata,
    Column("replica", Text, primary_key=True),
    Column("expires_at", Double, nullable=False),
)

# What events have said. A row with no body is a tombstone: it keeps the version of a removal.
# Rows of some kinds are notices, which wait for a plan: see `inventory.Kind`.
inventory = Table(
    "inventory",
    metadata,
    Column("kind", _Id, primary_key=True),
    Column("id", _Id, primary_key=True),
    Column("body", Text),
    Column("version", BigInteger),
    Column("revision", BigInteger, nullable=False),
    Column("changed_at", Double, nullable=False),
    Index("inventory_by_revision", "revision"),
    Index(
        "inventory_tombstones",
        "changed_at",
        postgresql_where=text("body IS NULL"),
        sqlite_where=text("body IS NULL"),
    ),
)

# How many copies each app with replicas asks for, so that ingest can hold the fleet to its limit.
replica_counts = Table(
    "replica_counts",
    metadata,
    Column("app", _Id, primary_key=True),
    Column("copies", Integer, nullable=False),
)

# How far each partition of the events topic is applied, and how to tell a recreated topic.
positions = Table(
    "positions",
    metadata,
    Column("topic", Text, primary_key=True),
    Column("partition", Integer, primary_key=True, autoincrement=False),
    Column("next_offset", BigInteger, nullable=False),
    Column("topic_id", Text),
    Column("landmark_offset", BigInteger),
    Column("landmark_digest", Text),
)

# What is desired: each app's latest decision. `servers` is null for a rejected app.
decisions = Table(
    "decisions",
    metadata,
    Column("app", _Id, primary_key=True),
    Column("plan_id", BigInteger, nullable=False),  # that last changed what was published
    Column("servers", Text),
    Column("reasons", Text),  # of a placed app: why it stays on a draining server
    Column("asking_profit", Double),
    Column("running", Text),  # as last published, with confirmed execution
    Column("short", Text),  # of a placed app: why it lacks copies
)

# What a dry run would have decided.
proposals = decisions.to_metadata(metadata, name="proposals")

# What is in flight: the published steps that are not done. Failed ones stay, for late answers.
steps = Table(
    "steps",
    metadata,
    Column("key", _Id, primary_key=True),
    Column("app", _Id, nullable=False),
    Column("state", _Id, nullable=False),
    Column("is_current", Boolean, nullable=False),
    Column("changed_at", Double, nullable=False),
    Column("body", Text, nullable=False),
    Index("steps_by_app", "app"),
)

# What is confirmed: each app's copies, and the servers that it avoids.
copies = Table(
    "copies",
    metadata,
    Column("app", _Id, primary_key=True),
    Column("body", Text, nullable=False),
)

# The plans whose steps may be answered.
step_counts = Table(
    "step_counts",
    metadata,
    Column("plan_id", BigInteger, primary_key=True, autoincrement=False),
    Column("steps", BigInteger, nullable=False),
    Column("published_at", Double),
)

# How many apps each recent plan disturbed by choice.
disruptions = Table(
    "disruptions",
    metadata,
    Column("plan_id", BigInteger, primary_key=True, autoincrement=False),
    Column("apps", BigInteger, nullable=False),
    Column("made_at", Double, nullable=False),
    Index("disruptions_by_time", "made_at"),
)

# How full each server is, as of the latest solve. The other columns are for counting.
loads = Table(
    "loads",
    metadata,
    Column("server", _Id, primary_key=True),
    Column("region", _Id, nullable=False),
    Column("state", _Id, nullable=False),
    Column("tenth", Integer, nullable=False),
    Column("body", Text, nullable=False),
)

plans = Table(
    "plans",
    metadata,
    Column("plan_id", BigInteger, primary_key=True, autoincrement=False),
    Column("summary", Text, nullable=False),
    Column("first_steps", Text, nullable=False),
)

# Messages that the broker has not acknowledged yet. A row holds a batch for one topic.
outbox = Table(
    "outbox",
    metadata,
    Column("id", BigInteger().with_variant(Integer(), "sqlite"), primary_key=True),
    Column("channel", Text, nullable=False),
    Column("size", Integer, nullable=False),
    Column("messages", LargeBinary, nullable=False),
    Index("outbox_by_channel", "channel", "id"),
    sqlite_autoincrement=True,  # ids order the placements, so none may be used twice
)

# How far the leader has read back each partition of the placements topic.
audits = Table(
    "audits",
    metadata,
    Column("topic", Text, primary_key=True),
    Column("partition", Integer, primary_key=True, autoincrement=False),
    Column("next_offset", BigInteger, nullable=False),
    Column("highest_sequence", BigInteger, nullable=False),
)
