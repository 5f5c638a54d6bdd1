"""Creates the topics that are missing, and describes those that exist."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from kafka import KafkaAdminClient
from kafka.errors import (
    AuthorizationError,
    NoError,
    TopicAlreadyExistsError,
    UnknownTopicOrPartitionError,
    for_code,
)

from mkcp_service.messages import Channel
from mkcp_service.settings import KafkaSettings
from mkcp_service.streaming.clients import AccessError, BrokerError, open_admin

log = logging.getLogger(__name__)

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
    replicas: int


def ensure_topics(settings: KafkaSettings, channels: Iterable[Channel]) -> None:
    with open_admin(settings) as admin:
        create_missing(admin, settings, channels)


def create_missing(
    admin: KafkaAdminClient, settings: KafkaSettings, channels: Iterable[Channel]
) -> None:
    wanted = {settings.topic(channel): _LAYOUTS[channel] for channel in channels}
    # By name, as a list of all topics would leave out in silence those that we may not see.
    missing = {
        answer["name"]: wanted[answer["name"]]
        for answer in admin.describe_topics(list(wanted))
        if _error_of(answer) is UnknownTopicOrPartitionError
    }
    if not missing:
        return
    for answer in admin.create_topics(missing, raise_errors=False)["topics"]:
        name, error = answer["name"], for_code(answer["error_code"])
        if error is NoError:
            log.info("created the topic %s", name)
        elif issubclass(error, AuthorizationError):
            raise AccessError(
                f"permission refused: may not create the missing topic {name}; create it yourself"
            )
        elif error is not TopicAlreadyExistsError:
            raise BrokerError(
                f"the topic {name} is missing and the broker will not create it "
                f"({answer.get('error_message') or error.__name__}); create it yourself"
            )
    admin.wait_for_topics(list(missing))


def describe_topic(admin: KafkaAdminClient, name: str) -> Topic:
    (answer,) = admin.describe_topics([name])
    error = _error_of(answer)
    if error is UnknownTopicOrPartitionError:
        raise BrokerError(f"the topic {name} does not exist")
    if error is not NoError:
        raise BrokerError(f"cannot read the topic {name}: {error.__name__}")
    topic_id, partitions = answer.get("topic_id"), answer["partitions"]
    return Topic(
        str(topic_id) if topic_id else None,
        sorted(partition["partition_index"] for partition in partitions),
        min((len(partition["replica_nodes"]) for partition in partitions), default=0),
    )


def _error_of(description: dict[str, Any]) -> type[Exception]:
    error: type[Exception] = for_code(description["error_code"])
    if issubclass(error, AuthorizationError):
        raise AccessError(f"permission refused: may not describe the topic {description['name']}")
    return error
