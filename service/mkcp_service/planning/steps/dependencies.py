"""What each step waits for, so that any order that respects it is as safe as the given one.

A start waits for the earliest stops on its server that make room for it and for all the starts
before it there. So whichever starts have begun, the last of them has waited for room for them all.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence

from msgspec.structs import replace

from mkcp_service.fleet import Fleet
from mkcp_service.planning.plan import Step
from mkcp_service.planning.server_usage import ServerUsage, empty_servers
from mkcp_service.rules import RULES
from mkcp_service.rules.parts import part_of

_MOST_LISTED = 64  # A step that would wait for more waits for one that waits for them.


def with_dependencies(fleet: Fleet, steps: Sequence[Step]) -> list[Step]:
    """`steps` must be safe in their order, from the apps' `running_on`."""
    servers = _contended_servers(fleet, steps)
    stopping = {step.app for step in steps if step.action == "stop"}
    earlier: dict[str, list[tuple[int, Step]]] = defaultdict(list)
    rolling: dict[tuple[str, str], list[int]] = defaultdict(list)
    numbered = []
    for number, step in enumerate(steps, 1):
        after = servers[step.server].note(number, step) if step.server in servers else []
        if step.app in stopping:
            after += [n for n, other in earlier[step.app] if _must_follow(fleet, step, other)]
            earlier[step.app].append((number, step))
        if step.downtime and (part := part_of(fleet.apps[step.app])):
            # A copy goes down only once those of its app that were down before are up again.
            since_last_stop = rolling[part.whole.id, step.region]
            if step.action == "stop":
                after += since_last_stop
                since_last_stop.clear()
            since_last_stop.append(number)
        fields = step.action, step.app, step.region, step.server, step.downtime
        numbered.append(Step(*fields, number, tuple(sorted(set(after))) if after else ()))
    return numbered


def _must_follow(fleet: Fleet, step: Step, earlier: Step) -> bool:
    """Two steps of one app: the halves of a move, or of a change of region."""
    if step.action == earlier.action:
        return False
    if step.region == earlier.region:
        return True
    start, stop = (step, earlier) if step.action == "start" else (earlier, step)
    app = fleet.apps[start.app]
    return stop.region not in app.demand and start.region not in (app.running_on or {})


class _Server:
    def __init__(self, fleet: Fleet, usage: ServerUsage) -> None:
        self._fleet, self.usage = fleet, usage
        self._stops: list[tuple[int, Step]] = []
        self._counted = 0  # of the stops: the starts so far need their room
        self._needed = 0  # of the stops: up to the last whose size is not known
        self._awaited: list[int] = []
        self._by_key: dict[Hashable, list[int]] = defaultdict(list)

    def note(self, number: int, step: Step) -> list[int]:
        """Returns what the step waits for on this server."""
        return self._stop(number, step) if step.action == "stop" else self._start(number, step)

    def _stop(self, number: int, step: Step) -> list[int]:
        app, stops = self._fleet.apps.get(step.app), self._stops
        stops.append((number, step))
        if app is None or step.region not in app.demand:
            self._needed = len(stops)
        elif (key := RULES.count_key(app)) is not None:
            self._by_key[key].append(number)
        is_link = len(stops) % _MOST_LISTED == 0
        return [n for n, _ in stops[-_MOST_LISTED - 1 : -1]] if is_link else []

    def _start(self, number: int, step: Step) -> list[int]:
        app = self._fleet.apps[step.app]
        self.usage.add(app, step.region)
        while self._counted < len(self._stops) and (
            self._counted < self._needed or self.usage.overfull()
        ):
            stop_number, stop = self._stops[self._counted]
            self._counted += 1
            if leaver := self._fleet.apps.get(stop.app):
                self.usage.remove(leaver, stop.region)
            is_link = self._counted % _MOST_LISTED == 0
            self._awaited = [stop_number] if is_link else [*self._awaited, stop_number]
        return self._awaited + self._by_key.get(RULES.count_key(app), [])


def _contended_servers(fleet: Fleet, steps: Sequence[Step]) -> dict[str, _Server]:
    """Those with both stops and starts, each with the apps that it begins with."""
    left = {step.server for step in steps if step.action == "stop"}
    names = {step.server for step in steps if step.action == "start" and step.server in left}
    usage = empty_servers(fleet.servers[name] for name in names)
    for app in fleet.apps.values() if usage else ():
        for region, server in (app.running_on or {}).items():
            if server in usage:
                usage[server].add(app, region)
    return {name: _Server(fleet, own) for name, own in usage.items()}


def without_steps(steps: list[Step], dropped: Collection[Step]) -> list[Step]:
    """The other steps, numbered anew if they have ids. None may need what a dropped one does."""
    if not dropped:
        return steps
    gone = set(dropped)
    kept = [step for step in steps if step not in gone]
    numbers = {step.id: number for number, step in enumerate(kept, 1) if step.id is not None}
    return [
        replace(
            step,
            id=step.id and numbers[step.id],
            after=tuple(numbers[earlier] for earlier in step.after if earlier in numbers),
        )
        for step in kept
    ]
