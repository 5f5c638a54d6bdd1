"""Follows mkcp's plans and carries out their steps: `python examples/executor.py STATE_FILE`.

It needs only kafka-python. Put your own work in `carry_out`.
"""

import json
import os
import sys
from pathlib import Path

from kafka import KafkaConsumer, TopicPartition


def carry_out(step: dict[str, str]) -> None:
    """Return once the step is done. A crash repeats its plan, so doing it twice must be safe."""
    print(json.dumps(step), flush=True)


def follow(bootstrap: str, topic: str, state_file: Path) -> None:
    done = json.loads(state_file.read_text()) if state_file.exists() else {"plan_id": 0}
    partition = TopicPartition(topic, 0)
    consumer = KafkaConsumer(bootstrap_servers=bootstrap.split(","), auto_offset_reset="earliest")
    consumer.assign([partition])
    if "offset" in done:
        consumer.seek(partition, done["offset"] + 1)

    expected, steps = (done["plan_id"] + 1, 1), []
    for record in consumer:
        part = json.loads(record.value)
        place = part["plan_id"], part["part"]
        if place < expected:
            continue  # delivery is at least once
        if place > expected:  # steps lead on from the plan before, so none may be skipped
            sys.exit(f"plan {expected[0]} is no longer in {topic}: start from the placements")
        steps += part["steps"]
        if part["part"] < part["parts"]:
            expected = part["plan_id"], part["part"] + 1
            continue
        for step in steps:
            carry_out(step)
        draft = state_file.with_name(f"{state_file.name}.new")
        draft.write_text(json.dumps({"plan_id": part["plan_id"], "offset": record.offset}))
        draft.replace(state_file)  # all or nothing
        expected, steps = (part["plan_id"] + 1, 1), []


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    prefix = os.environ.get("MKCP_TOPIC_PREFIX", "mkcp")
    brokers = os.environ.get("MKCP_KAFKA_BOOTSTRAP", "127.0.0.1:9092")
    follow(brokers, f"{prefix}.plans", Path(sys.argv[1]))
