"""The tasks that empty the outbox: one batch at a time, each acknowledged before the next."""

import logging
from collections.abc import Sequence

from kafka import KafkaProducer
from kafka.errors import MessageSizeTooLargeError, RecordListTooLargeError

from mkcp_service.daemon.context import Context
from mkcp_service.daemon.supervisor import Task
from mkcp_service.messages import Channel, Message
from mkcp_service.store import lease, outbox
from mkcp_service.store.outbox import Batch
from mkcp_service.streaming.clients import open_producer
from mkcp_service.streaming.dead_letters import cut_to
from mkcp_service.streaming.placement_messages import sequence_header
from mkcp_service.streaming.sender import send_all
from mkcp_service.streaming.topics import ensure_topics

log = logging.getLogger(__name__)

_IDLE_SECONDS = 0.1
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
            if batch:
                _send(producer, kafka.topic(batch.channel), batch)
                with context.database.transaction() as connection:
                    outbox.acknowledge(connection, batch)
                context.metrics.published.labels(batch.channel).inc(len(batch.messages))
            task.works()
            if not batch:
                task.pause(_IDLE_SECONDS)


def _send(producer: KafkaProducer, topic: str, batch: Batch) -> None:
    match batch.channel:
        case Channel.PLANS:
            # One partition, even of a topic that was made with more: Kafka orders nothing else.
            send_all(producer, topic, batch.messages, partition=0)
        case Channel.PLACEMENTS:
            send_all(producer, topic, batch.messages, headers=[sequence_header(batch.sequence)])
        case _:
            try:
                send_all(producer, topic, batch.messages)
            except _TOO_LARGE:
                for letter in batch.messages:
                    _send_cut_to_fit(producer, topic, letter)


def _send_cut_to_fit(producer: KafkaProducer, topic: str, letter: Message) -> None:
    """For a dead-letter topic whose size limit is below the default."""
    most = letter.size
    while most:
        try:
            send_all(producer, topic, [cut_to(letter, most)])
        except _TOO_LARGE:
            most //= 4
        else:
            return
    log.error(
        "%s takes no record even as small as a dead letter's headers: %s", topic, letter.headers
    )
