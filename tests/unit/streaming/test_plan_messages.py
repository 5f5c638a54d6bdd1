import json
from datetime import UTC, datetime

from mkcp_service.messages import MAX_MESSAGE_BYTES
from mkcp_service.planning import Step
from mkcp_service.streaming.plan_messages import Correction, PlanJoiner, PlanPart, cut_into_parts


def plan(plan_id, steps=(), corrections=()):
    when = datetime(2030, 1, 2, tzinfo=UTC)
    return PlanPart(plan_id, 1, 1, when, 9.0, 10.0, 0.1, list(steps), list(corrections))


def test_a_small_plan_is_one_part_with_the_documented_fields():
    (message,) = cut_into_parts(plan(7, [Step("start", "a", "us", "s")]))
    assert json.loads(message.value) == {
        "plan_id": 7,
        "part": 1,
        "parts": 1,
        "created_at": "2030-01-02T00:00:00Z",
        "profit": 9,
        "upper_bound": 10,
        "gap": 0.1,
        "steps": [{"action": "start", "app": "a", "region": "us", "server": "s"}],
    }


def test_a_large_plan_fits_the_broker_in_parts_and_joins_again_despite_repeats():
    name = '"é' * 100  # longer once it is encoded
    whole = plan(
        1,
        (Step("start", f"{name}{n}", "us", "s") for n in range(5_000)),
        (Correction(f"{name}{n}", {"us": "s"}) for n in range(3_000)),
    )
    parts = [message.value for message in cut_into_parts(whole)]
    assert len(parts) == 5  # of 3.6 MB
    assert all(len(part) <= MAX_MESSAGE_BYTES for part in parts)

    (following,) = cut_into_parts(plan(2))
    joiner = PlanJoiner()
    delivered = [*parts[:2], *parts, parts[-1], following.value, parts[0]]
    first, second = filter(None, map(joiner.add, delivered))
    assert (first.steps, first.corrections) == (whole.steps, whole.corrections)
    assert (second.plan_id, second.steps) == (2, [])
