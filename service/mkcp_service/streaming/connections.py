"""kafka-python's connection manager, patched to cope with unresponsive brokers.

It overrides private methods, so pyproject.toml holds the library to one minor release.
"""

import time
from contextlib import suppress
from typing import Any

from kafka.errors import (
    KafkaConnectionError,
    KafkaError,
    KafkaTimeoutError,
    RequestTimedOutError,
    SaslAuthenticationFailedError,
    UnsupportedSaslMechanismError,
)
from kafka.future import Future
from kafka.net.manager import KafkaConnectionManager


def is_login(failure: Exception | None) -> bool:
    return isinstance(failure, SaslAuthenticationFailedError | UnsupportedSaslMechanismError)


class Connections(KafkaConnectionManager):  # type: ignore[misc]
    def __init__(self, net: Any, **config: Any) -> None:
        setup = {"socket_connection_setup_timeout_ms": config["request_timeout_ms"]}
        super().__init__(net, **config | setup)
        # The clients accept this option, and do not hand it on.
        self.cluster.config["allow_auto_create_topics"] = False
        #: The library raises only a time-out, even for a refused login or certificate.
        self.last_failure: Exception | None = None
        #: The broker that won the bootstrap, until we have connected to it under its own id.
        self._first_to_answer: int | None = None

    def get_connection(self, node_id: Any, *arguments: Any, **options: Any) -> Any:
        known = self._conns.get(node_id)
        connection = super().get_connection(node_id, *arguments, **options)
        if connection is not known:
            connection.init_future.add_both(self._note_outcome, node_id)
        return connection

    def least_loaded_node(self) -> Any:
        """With no connection yet, the library would pick at random, perhaps a silent broker."""
        if self._first_to_answer is not None:
            return self._first_to_answer
        return super().least_loaded_node()

    def _note_outcome(self, node_id: Any, outcome: object) -> None:
        if node_id == self._first_to_answer:
            self._first_to_answer = None
        if not isinstance(outcome, Exception):
            self.last_failure = None
        elif not self.closed and not isinstance(outcome, KafkaTimeoutError | RequestTimedOutError):
            # One broker's refusal of the login says more than another's absence.
            self.last_failure = self.last_failure if is_login(self.last_failure) else outcome

    async def _do_bootstrap(self, deadline: float | None) -> Any:
        """Calls all brokers at once. The library gives one, at random, all of the time."""
        if deadline is not None and len(self.cluster.bootstrap_brokers()) > 1:
            with suppress(KafkaError):
                await self._race((deadline - time.monotonic()) * 1000)
            if self.cluster.brokers():
                self.last_failure = None  # of the attempts that lost
                self.cluster.start_refresh_loop()
                return True
        return await super()._do_bootstrap(deadline)

    async def _race(self, timeout_ms: float) -> None:
        """Takes the cluster's metadata from the first broker that lets us in."""
        brokers = self.cluster.bootstrap_brokers()
        calls = [
            self.get_connection(broker.node_id, timeout_ms, refresh_metadata_on_err=False)
            for broker in brokers
        ]
        decided = Future()

        def settle(broker: Any, outcome: object) -> None:
            if decided.is_done:
                return
            if not isinstance(outcome, Exception):
                decided.success(broker)
            elif all(call.init_future.is_done for call in calls):
                decided.failure(KafkaConnectionError("no broker let us in"))

        for broker, call in zip(brokers, calls, strict=True):
            call.init_future.add_both(settle, broker)
        try:
            winner = await self.wait_for(decided, timeout_ms)
            await self.cluster.refresh_metadata(winner.node_id)
            ids = {(each.host, each.port): each.node_id for each in self.cluster.brokers()}
            self._first_to_answer = ids.get((winner.host, winner.port))
        finally:
            for broker, call in zip(brokers, calls, strict=True):
                self._conns.pop(broker.node_id, None)
                call.close(None if call.connected else KafkaTimeoutError("no answer"))

    async def _build_transport(self, node: Any, timeout_at: float) -> Any:
        """The library's TLS handshake has no time limit."""
        building = self.call_soon(super()._build_transport, node, timeout_at)
        try:
            return await self.wait_for(building, max(0, timeout_at - time.monotonic()) * 1000)
        except KafkaTimeoutError:
            building.add_callback(lambda transport: transport.close())
            raise
