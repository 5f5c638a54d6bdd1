"""The steps that are in flight or have failed, and which of them wait for which."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from mkcp_service.execution.records import Issued, StepKey, StepState


class StepBook:
    def __init__(self, steps: Iterable[Issued], unsaved: set[StepKey]) -> None:
        self.open: dict[StepKey, Issued] = {}
        self.closed: dict[StepKey, Issued] = {}
        self._by_app: dict[str, dict[StepKey, Issued]] = {}
        self._followers: dict[StepKey, list[Issued]] = defaultdict(list)
        self.unsaved = set[StepKey]()
        for step in sorted(steps, key=lambda step: step.key):
            self.add(step)
        self.unsaved = unsaved

    def add(self, step: Issued) -> None:
        self.unsaved.add(step.key)
        if step.state != "open":
            self.closed[step.key] = step
            return
        self.open[step.key] = self._by_app.setdefault(step.app, {})[step.key] = step
        for earlier in self.awaited_by(step):
            self._followers[earlier.key].append(step)

    def get(self, key: StepKey) -> Issued | None:
        return self.open.get(key) or self.closed.get(key)

    def open_steps_of(self, app: str) -> list[Issued]:
        return list(self._by_app[app].values()) if app in self._by_app else []

    def awaited_by(self, step: Issued) -> Iterator[Issued]:
        """The open steps that it waits for."""
        keys = (StepKey(step.key.plan_id, number) for number in step.after)
        return (self.open[key] for key in keys if key in self.open)

    def is_ready(self, step: Issued) -> bool:
        return not step.after or next(self.awaited_by(step), None) is None

    def finish(self, step: Issued, now: float) -> None:
        """It is done, in time or late."""
        for earlier in self.awaited_by(step):
            earlier.is_implied = True
            self.unsaved.add(earlier.key)
        for follower in self._remove(step):
            follower.changed_at = now
            self.unsaved.add(follower.key)

    def close(self, step: Issued, state: StepState, now: float) -> list[Issued]:
        """Returns all the steps that waited for it, which are void."""
        closed, pending = [], [(step, state)]
        while pending:
            each, state = pending.pop()
            if each.state == "open":
                pending += [(follower, "voided") for follower in self._remove(each)]
                each.state, each.changed_at = state, now
                self.closed[each.key] = each
                closed.append(each)
        return sorted(closed[1:], key=lambda each: each.key)

    def forget(self, step: Issued) -> None:
        self._remove(step)

    def _remove(self, step: Issued) -> list[Issued]:
        """Returns its open followers."""
        self.unsaved.add(step.key)
        self.closed.pop(step.key, None)
        if self.open.pop(step.key, None):
            del (own := self._by_app[step.app])[step.key]
            if not own:
                del self._by_app[step.app]
        return [each for each in self._followers.pop(step.key, ()) if each.key in self.open]
