"""Events as a producer writes them."""

import random


def event(kind, **data):
    return {"type": kind, "data": data}


def server(name, capacity=10, region="us", **more):
    return event("server.updated", id=name, region=region, capacity=capacity, **more)


def app(name, demand=1, profit=10, **more):
    demand = demand if isinstance(demand, dict) else {"us": demand}
    return event("app.requested", id=name, profit=profit, demand=demand, **more)


def withdrawn(name, **more):
    return event("app.withdrawn", id=name, **more)


def removed(name, **more):
    return event("server.removed", id=name, **more)


def done(plan_id, number):
    return event("step.done", plan_id=plan_id, id=number)


def failed(plan_id, number, error="no"):
    return event("step.failed", plan_id=plan_id, id=number, error=error)


def key_of(each):
    return str(each["data"].get("id") or sorted(each["data"]["apps"])).encode()


def churn(seed, count, apps, servers):
    """Requests, withdrawals and changes of servers, all versioned, some repeated or late."""
    rng = random.Random(seed)
    events = []
    for version in range(count):
        number, chance = rng.randrange(servers), rng.random()
        if version < servers or chance < 0.03:
            number = version if version < servers else number
            state = rng.choices(["active", "cordoned", "draining"], [18, 1, 1])[0]
            region = ("us", "eu")[number % 2]
            each = server(f"s{number}", rng.choice([32, 48, 64]), region, state=state)
        elif chance < 0.035:
            each = removed(f"s{number}")
        elif chance < 0.2:
            each = withdrawn(f"a{rng.randrange(apps)}")
        else:
            demand = {
                region: rng.randint(1, 12) for region in rng.sample(["us", "eu"], rng.randint(1, 2))
            }
            each = app(f"a{rng.randrange(apps)}", demand, rng.randint(1, 100))
        each["data"]["version"] = version
        events.append(each)
        if rng.random() < 0.03:
            events.append(rng.choice(events[-200:]))
    return events[:count]


def plain_replay(events):
    """The servers and the apps that versioned `events` lead to, by id."""
    latest = {}
    for each in sorted(events, key=lambda each: each["data"]["version"]):
        latest[each["type"].split(".")[0], each["data"]["id"]] = each
    data = {"server.updated": {}, "app.requested": {}}
    for each in latest.values():
        if each["type"] in data:
            data[each["type"]][each["data"]["id"]] = each["data"]
    return data["server.updated"], data["app.requested"]
