"""Follows mkcp's plans and carries out their steps: `python examples/executor.py STATE_FILE`.

Steps that have an `id` run side by side, as their `after` allows, and each is answered. Steps that
have none run one after another. It needs only kafka-python. Put your own work in `print_step`.
"""

import json
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

from kafka import KafkaConsumer, KafkaProducer, TopicPartition

Step = dict[str, Any]
Key = tuple[int, int]  # a step's plan, and its id

AT_ONCE = 32


def print_step(step: Step) -> None:
    """Return once the step is done, and raise if it has failed.

    Doing a step twice must be safe, as a crash repeats it. So must stopping what does not run.
    """
    sys.stdout.write(json.dumps(step) + "\n")
    sys.stdout.flush()


class Executor:
    def __init__(self, bootstrap: str, prefix: str, state_file: Path) -> None:
        self._brokers, self._prefix, self._state_file = bootstrap.split(","), prefix, state_file
        state = json.loads(state_file.read_text()) if state_file.exists() else {"plan_id": 0}
        self._plan_id, self._offset = state["plan_id"], state.get("offset")
        self._parts: list[dict[str, Any]] = []  # of the next plan
        self._pending: dict[Key, Step] = {
            (s["plan_id"], s["id"]): s for s in state.get("steps", [])
        }
        self._running: dict[Future[None], Step] = {}
        self.stopping = threading.Event()

    def run(self, carry_out: Callable[[Step], None]) -> None:
        partition = TopicPartition(f"{self._prefix}.plans", 0)
        with (
            KafkaConsumer(
                bootstrap_servers=self._brokers, auto_offset_reset="earliest"
            ) as consumer,
            KafkaProducer(bootstrap_servers=self._brokers) as producer,
            ThreadPoolExecutor(AT_ONCE) as pool,
        ):
            consumer.assign([partition])
            if self._offset is not None:
                consumer.seek(partition, self._offset + 1)
            while not self.stopping.is_set():
                for record in consumer.poll(0).get(partition, []):
                    self._read(json.loads(record.value), record.offset, carry_out)
                # A record that is yet to be read may void a step.
                if (
                    self._pending
                    and consumer.position(partition)
                    >= (consumer.end_offsets([partition])[partition])
                ):
                    self._running |= {pool.submit(carry_out, s): s for s in self._ready()}
                if self._running:
                    self._answer(producer, wait(self._running, 0.05, FIRST_COMPLETED).done)
                else:
                    self.stopping.wait(0.05)

    def _read(self, part: dict[str, Any], offset: int, carry_out: Callable[[Step], None]) -> None:
        place, expected = (part["plan_id"], part["part"]), (self._plan_id + 1, len(self._parts) + 1)
        if place < expected:
            return  # delivery is at least once
        if place > expected:  # steps lead on from the plan before, so none may be skipped
            topic = f"{self._prefix}.plans"
            sys.exit(f"plan {expected[0]} is no longer in {topic}: start from the placements")
        for voided in part.get("voided", []):
            self._drop((voided["plan_id"], voided["id"]))
        self._parts.append(part)
        if part["part"] == part["parts"]:
            for step in (step for each in self._parts for step in each["steps"]):
                if "id" in step:
                    self._pending[part["plan_id"], step["id"]] = step | {"plan_id": part["plan_id"]}
                else:
                    carry_out(step)
            self._plan_id, self._offset, self._parts = part["plan_id"], offset, []
            self._save()

    def _ready(self) -> Iterator[Step]:
        """The steps of one copy never overtake each other."""
        busy, free = set(map(_copy_of, self._running.values())), AT_ONCE - len(self._running)
        for (plan_id, _), step in self._pending.items():
            if free == 0:
                return
            waits = any((plan_id, other) in self._pending for other in step.get("after", []))
            if not waits and _copy_of(step) not in busy:
                free -= 1
                yield step
            busy.add(_copy_of(step))

    def _answer(self, producer: KafkaProducer, finished: set[Future[None]]) -> None:
        """Even a step that was voided meanwhile is answered, and before its followers begin."""
        sent = []
        for future in finished:
            step, error = self._running.pop(future), future.exception()
            data = {"plan_id": step["plan_id"], "id": step["id"]}
            event = {"type": "step.done", "data": data}
            if error:
                event = {"type": "step.failed", "data": data | {"error": str(error)}}
                self._drop((step["plan_id"], step["id"]))
            self._pending.pop((step["plan_id"], step["id"]), None)
            value, key = json.dumps(event).encode(), step["app"].encode()
            sent.append(producer.send(f"{self._prefix}.events", value, key))
        for each in sent:
            each.get(60)
        if sent:
            self._save()

    def _drop(self, key: Key) -> None:
        """With all the steps that wait for it."""
        dropped = {key[1]}
        for plan_id, number in list(self._pending) if self._pending.pop(key, None) else ():
            if plan_id == key[0] and dropped.intersection(
                self._pending[plan_id, number].get("after", [])
            ):
                dropped.add(number)
                del self._pending[plan_id, number]

    def _save(self) -> None:
        state = {
            "plan_id": self._plan_id,
            "offset": self._offset,
            "steps": [*self._pending.values()],
        }
        draft = self._state_file.with_name(f"{self._state_file.name}.new")
        draft.write_text(json.dumps(state))
        draft.replace(self._state_file)  # all or nothing


def _copy_of(step: Step) -> tuple[str, str, int, str]:
    return step["app"], step["region"], step.get("replica", 0), step["server"]


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    brokers = os.environ.get("MKCP_KAFKA_BOOTSTRAP", "127.0.0.1:9092")
    Executor(brokers, os.environ.get("MKCP_TOPIC_PREFIX", "mkcp"), Path(sys.argv[1])).run(
        print_step
    )
