"""Checks the topic settings that the daemon relies on, and says how to fix them."""

from collections.abc import Iterator, Mapping

from kafka import KafkaAdminClient
from kafka.admin import ConfigResource
from kafka.errors import AuthorizationError, IncompatibleBrokerVersion

from mkcp_service.messages import Channel
from mkcp_service.streaming.topics import describe_topic

_MEGABYTE = 1_000_000

#: Each check's name, with what is wrong and how to mend it, or None if all is well.
Findings = dict[str, str | None]


def check_topic(admin: KafkaAdminClient, channel: Channel, name: str) -> Findings:
    replicas = describe_topic(admin, name).replicas
    config = _read_config(admin, name)
    findings: Findings = {
        check: f"{name} {fault}. Mend it with: kafka-configs.sh --bootstrap-server BROKER --alter "
        f"--entity-type topics --entity-name {name} --add-config {remedy}"
        if fails
        else None
        for check, fails, fault, remedy in _checks(channel, config, replicas)
    }
    findings["unchecked"] = (
        None
        if config
        else f"{name} is not checked, as the broker withholds its settings. Allow DescribeConfigs"
    )
    return findings


def _checks(
    channel: Channel, config: Mapping[str, str], replicas: int
) -> Iterator[tuple[str, bool, str, str]]:
    """A setting that the broker does not tell fails no check."""
    policy = config.get("cleanup.policy", "")
    policies = {each.strip() for each in policy.split(",")}
    if channel is Channel.PLACEMENTS:
        endless = config.get("retention.ms") == config.get("retention.bytes", "-1") == "-1"
        fails = bool(policy) and (
            "compact" not in policies or ("delete" in policies and not endless)
        )
        harm = "grows without end" if endless else "drops the placements of apps that stay put"
        fault = f"has cleanup.policy={policy}, so it {harm}"
        yield "not_compacted", fails, fault, "cleanup.policy=compact"
    elif channel is not Channel.EVENTS:
        fault = "is compacted, so it refuses records with no key"
        yield "compacted", "compact" in policies, fault, "cleanup.policy=delete"

    if channel in (Channel.PLANS, Channel.PLACEMENTS):  # dead letters are cut to fit
        most = int(config.get("max.message.bytes", _MEGABYTE))
        fault = f"has max.message.bytes={most}, so a large plan cannot be published"
        yield "small_records", most < _MEGABYTE, fault, f"max.message.bytes={_MEGABYTE}"

    fails = config.get("unclean.leader.election.enable") == "true"
    fault = "allows unclean leader elections, which lose acknowledged records"
    yield "unclean_election", fails, fault, "unclean.leader.election.enable=false"

    # With two replicas, asking for both would stop writes whenever a broker restarts.
    fails = replicas >= 3 and config.get("min.insync.replicas") == "1"
    fault = "has min.insync.replicas=1, so one broker's loss can lose acknowledged records"
    yield "one_in_sync", fails, fault, "min.insync.replicas=2"


def _read_config(admin: KafkaAdminClient, name: str) -> dict[str, str]:
    """Empty if we may not read it: the client drops that error, when it is the topic's own."""
    try:
        answer = admin.describe_configs([ConfigResource("topic", name)], config_filter="all")
    except (AuthorizationError, IncompatibleBrokerVersion):
        return {}
    entries = answer.get("topic", {}).get(name, {})
    return {key: entry["value"] for key, entry in entries.items() if entry["value"] is not None}
