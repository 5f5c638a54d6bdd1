"""The tasks that empty the outbox: one batch at a time, each acknowledged before the next."""

from collections import deque
from collections.abc import Sequence

from kafka import KafkaProducer
from kafka.errors import MessageSizeTooLargeError, RecordListTooLargeError

from mkcp_service.daemon.context import Context
from mkcp_service.daemon.supervisor import Task
from mkcp_service.errors import MkcpError
from mkcp_service.messages import MAX_MESSAGE_BYTES, Channel
from mkcp_service.settings import KafkaSettings
from mkcp_service.store import lease, outbox
from mkcp_service.store.outbox import Batch
from mkcp_service.streaming.clients import BrokerError, open_producer
from mkcp_service.streaming.dead_letters import cut_to
from mkcp_service.streaming.placement_messages import sequence_header
from mkcp_service.streaming.sender import send_all
from mkcp_service.streaming.topics import ensure_topics

_IDLE_SECONDS = 0.5
_TOO_LARGE = MessageSizeTooLargeError, RecordListTooLargeError


def publish(context: Context, channels: Sequence[Channel], task: Task) -> None:
    """Publishes the batches of `channels` in the order in which they were stored."""
    kafka = context.settings.kafka
    ensure_topics(kafka, channels)
    if (fence := context.wait_for_lead(task)) is None:
        return
    with open_producer(kafka) as producer:
        while task.running and context.fence == fence:
            with context.database.reading() as connection:
                lease.require(connection, fence)
                batch = outbox.oldest(connection, channels)
            if batch is None:
                task.works()
                with context.outbox_filled:
                    context.outbox_filled.wait(_IDLE_SECONDS)
                continue
            try:
                _send(producer, kafka.topic(batch.channel), batch)
            except _TOO_LARGE:
                _send_smaller(kafka, batch)
                _acknowledge(context, batch)
                return  # for a new producer: one that was refused a record fails all others
            _acknowledge(context, batch)
            task.works()


def _send(producer: KafkaProducer, topic: str, batch: Batch) -> None:
    # Plans go to one partition, even of a topic that was made with more: Kafka orders nothing else.
    partition = 0 if batch.channel is Channel.PLANS else None
    headers = [sequence_header(batch.sequence)] if batch.channel is Channel.PLACEMENTS else []
    send_all(producer, topic, batch.messages, partition=partition, headers=headers)


def _acknowledge(context: Context, batch: Batch) -> None:
    with context.database.transaction() as connection:
        outbox.acknowledge(connection, batch)
    context.metrics.published.labels(batch.channel).inc(len(batch.messages))


def _send_smaller(kafka: KafkaSettings, batch: Batch) -> None:
    """For a topic whose size limit is below the default. Only dead letters may be cut."""
    topic = kafka.topic(batch.channel)
    if batch.channel is not Channel.DEAD_LETTERS:
        raise MkcpError(f"{topic} refuses large records: raise its max.message.bytes to 1000000")
    letters = deque(batch.messages)
    most = MAX_MESSAGE_BYTES
    while letters:
        try:
            with open_producer(kafka) as producer:
                while letters:
                    send_all(producer, topic, [cut_to(letters[0], most)])
                    letters.popleft()
        except BrokerError as error:
            if not isinstance(error.__cause__, _TOO_LARGE) or most == 0:
                raise
            most = min(most, letters[0].size) // 4
