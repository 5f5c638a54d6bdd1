"""A batch of events that cannot be decoded halts ingest, until an operator lets it be skipped."""

from mkcp_service.daemon.continuity import UNDECODABLE, GapInEventsError
from mkcp_service.messages import Channel
from mkcp_service.store import outbox, positions
from mkcp_service.store.database import Database
from mkcp_service.streaming.batches import BadBatch
from mkcp_service.streaming.dead_letters import skipped_batch
from mkcp_service.streaming.probe import Probe

_WAY_ON = "Ingest is halted. `mkcp resume` tries it again, and `mkcp resume --skip-batch` skips it"


def halt_at(database: Database, probe: Probe, batch: BadBatch) -> None:
    """Halts every replica, unless the damage was done on the way and a second fetch is sound."""
    if not probe.bad_batches_at({batch.partition: batch.offsets.start}):
        return
    with database.exclusive() as connection:
        at = positions.load(connection, probe.topic).get(batch.partition)
        if at and at.next_offset == batch.offsets.start and not positions.gap_in_events(connection):
            positions.set_gap_in_events(connection, f"{_describe(probe.topic, [batch])}. {_WAY_ON}")


def resume_after_bad_batches(database: Database, probe: Probe, skip: bool) -> list[BadBatch] | None:
    """Returns the batches that were skipped, or None if there was nothing to do."""
    with database.reading() as connection:
        stored = positions.load(connection, probe.topic)
    found = probe.bad_batches_at({number: at.next_offset for number, at in stored.items()})
    if found and not skip:
        raise GapInEventsError(
            f"{_describe(probe.topic, found)}.\nNothing was changed. To give up "
            "the events in it, run `mkcp resume --skip-batch`."
        )
    with database.exclusive() as connection:
        current = positions.load(connection, probe.topic)
        # Somebody else may have skipped it meanwhile.
        found = [
            batch for batch in found if current.get(batch.partition) == stored[batch.partition]
        ]
        beyond = {
            batch.partition: current[batch.partition]._replace(next_offset=batch.offsets.stop)
            for batch in found
        }
        positions.save(connection, probe.topic, beyond)
        letters = [skipped_batch(probe.topic, batch) for batch in found]
        outbox.enqueue(connection, Channel.DEAD_LETTERS, letters)
        if halted := (positions.gap_in_events(connection) or "").startswith(UNDECODABLE):
            positions.set_gap_in_events(connection, None)
    return found if found or halted else None


def _describe(topic: str, batches: list[BadBatch]) -> str:
    places = " and at ".join(map(str, batches))
    return f"{UNDECODABLE}: {topic} has a batch that cannot be decoded, at {places}"
