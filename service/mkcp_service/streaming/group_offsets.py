"""Tells Kafka how far we have read, for lag tools only. Nothing waits for it."""

import logging
import math
import threading
import time
from collections.abc import Mapping
from typing import Self

from kafka import KafkaAdminClient, OffsetAndMetadata, TopicPartition
from kafka.errors import NoError

from mkcp_service.settings import KafkaSettings
from mkcp_service.streaming.clients import open_admin

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.2
_LONGEST_DELAY = 30.0
# Kafka forgets the offsets of a group with no members, unless they are committed again.
_REPEAT_SECONDS = 60.0


class GroupOffsets:
    """Commits the latest offsets that it was given, with a thread and a client of its own."""

    def __init__(self, settings: KafkaSettings, topic: str) -> None:
        self._settings, self._topic = settings, topic
        self._offsets: Mapping[int, int] = {}
        self._closed = threading.Event()
        self._delay = _TICK_SECONDS

    def __enter__(self) -> Self:
        threading.Thread(target=self._run, name="group-offsets", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()

    def report(self, offsets: Mapping[int, int]) -> None:
        self._offsets = offsets

    def _run(self) -> None:
        while not self._closed.wait(self._delay):
            try:
                # A new client after each failure: one never forgets the group's coordinator.
                with open_admin(self._settings) as admin:
                    self._keep_committing(admin)
            except Exception as error:
                before, self._delay = self._delay, min(2 * self._delay, _LONGEST_DELAY)
                # Log a long outage once, and a short one not at all.
                if before < self._delay == _LONGEST_DELAY and not self._closed.is_set():
                    log.warning("lag tools see old offsets, and ingest goes on: %s", error)

    def _keep_committing(self, admin: KafkaAdminClient) -> None:
        committed: Mapping[int, int] = {}
        repeat_at = math.inf
        while not self._closed.wait(_TICK_SECONDS):
            if (offsets := self._offsets) != committed or time.monotonic() >= repeat_at:
                self._commit(admin, offsets)
                committed, repeat_at = offsets, time.monotonic() + _REPEAT_SECONDS
                self._delay = _TICK_SECONDS

    def _commit(self, admin: KafkaAdminClient, offsets: Mapping[int, int]) -> None:
        commits = {
            TopicPartition(self._topic, n): OffsetAndMetadata(at) for n, at in offsets.items()
        }
        for outcome in admin.alter_group_offsets(self._settings.topic_prefix, commits).values():
            if outcome is not NoError:
                raise outcome()
