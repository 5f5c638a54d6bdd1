"""The task that checks the topics' settings. What it finds is a warning: the daemon stays ready."""

import logging
import time

from mkcp_service.daemon.context import Context
from mkcp_service.daemon.supervisor import Task
from mkcp_service.messages import Channel
from mkcp_service.streaming.probe import Probe, open_probe
from mkcp_service.streaming.topic_checks import check_topic
from mkcp_service.streaming.topics import create_missing

log = logging.getLogger(__name__)

_INTERVAL_SECONDS = 15.0
_LONGEST_TRANSACTION = 60.0  # the default transaction.timeout.ms of Kafka's producers


class TopicWatch:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._findings: dict[tuple[Channel, str], str | None] = {}
        self._open_since: dict[tuple[int, int], float] = {}  # by partition and offset

    def warnings(self) -> list[str]:
        return [finding for finding in self._findings.values() if finding]

    def __call__(self, task: Task) -> None:
        kafka = self._context.settings.kafka
        with open_probe(kafka, kafka.topic(Channel.EVENTS)) as probe:
            create_missing(probe.admin, kafka, Channel)
            findings = {
                (channel, check): finding
                for channel in Channel
                for check, finding in check_topic(
                    probe.admin, channel, kafka.topic(channel)
                ).items()
            }
            findings[Channel.EVENTS, "open_transaction"] = self._long_transactions(probe)
        self._report(findings)
        task.works()
        task.pause(_INTERVAL_SECONDS)

    def _long_transactions(self, probe: Probe) -> str | None:
        now = time.monotonic()
        self._open_since = {
            at: self._open_since.get(at, now) for at in probe.open_transactions().items()
        }
        places = [
            f"offset {offset} of partition {number}"
            for (number, offset), since in sorted(self._open_since.items())
            if now - since >= _LONGEST_TRANSACTION
        ]
        if not places:
            return None
        return (
            f"{probe.topic} has a transaction that stays open, at {', '.join(places)}, and the "
            "events after it cannot be read. End its producer, or see kafka-transactions.sh"
        )

    def _report(self, findings: dict[tuple[Channel, str], str | None]) -> None:
        for (channel, check), finding in findings.items():
            before = self._findings.get((channel, check))
            if finding and finding != before:
                log.warning("%s", finding)
            elif before and not finding:
                log.info("%s is mended: %s", self._context.settings.kafka.topic(channel), check)
            self._context.metrics.topic_faults.labels(channel, check).set(bool(finding))
        self._findings = findings
