"""Creates the topics that are missing, and describes those that exist."""

from collections.abc import Iterable
from dataclasses import dataclass

from kafka import KafkaAdminClient
from kafka.errors import NoError, TopicAlreadyExistsError, UnknownTopicOrPartitionError, for_code

from mkcp_service.messages import Channel
from mkcp_service.settings import KafkaSettings
from mkcp_service.streaming.clients import BrokerError, open_admin

# Replication and retention are left to the broker's defaults.
_LAYOUTS = {
    Channel.EVENTS: {"num_partitions": 6},
    Channel.PLANS: {"num_partitions": 1},
    Channel.PLACEMENTS: {"num_partitions": 6, "configs": {"cleanup.policy": "compact"}},
    Channel.DEAD_LETTERS: {"num_partitions": 1},
}


@dataclass(frozen=True)
class Topic:
    id: str | None  # Kafka has had topic ids since 2.8
    partitions: list[int]


def ensure_topics(settings: KafkaSettings, channels: Iterable[Channel]) -> None:
    with open_admin(settings) as admin:
        existing = set(admin.list_topics())
        wanted = {settings.topic(channel): _LAYOUTS[channel] for channel in channels}
        missing = {name: layout for name, layout in wanted.items() if name not in existing}
        if not missing:
            return
        for answer in admin.create_topics(missing, raise_errors=False)["topics"]:
            error = for_code(answer["error_code"])
            if error not in (NoError, TopicAlreadyExistsError):
                raise BrokerError(
                    f"the topic {answer['name']} is missing and the broker will not create it "
                    f"({answer.get('error_message') or error.__name__}); create it yourself"
                )
        admin.wait_for_topics(list(missing))


def describe_topic(admin: KafkaAdminClient, name: str) -> Topic:
    (answer,) = admin.describe_topics([name])
    error = for_code(answer["error_code"])
    if error is UnknownTopicOrPartitionError:
        raise BrokerError(f"the topic {name} does not exist")
    if error is not NoError:
        raise BrokerError(f"cannot read the topic {name}: {error.__name__}")
    topic_id = answer.get("topic_id")
    partitions = sorted(partition["partition_index"] for partition in answer["partitions"])
    return Topic(str(topic_id) if topic_id else None, partitions)
