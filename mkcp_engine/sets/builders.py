"""Allowed sets that change one item at a time, one class for each sort of side constraint."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence


class Builder(ABC):
    def __init__(self) -> None:
        self.items: set[int] = set()

    @abstractmethod
    def fits(self, item: int) -> bool:
        """Whether the set is still allowed with an item that it does not hold."""

    @abstractmethod
    def blockers(self, item: int, among: set[int]) -> Iterator[int]:
        """For an item that does not fit: those of `among` in one circuit that it would close."""

    def add(self, item: int) -> None:
        self.items.add(item)

    def remove(self, item: int) -> None:
        self.items.remove(item)

    def take(self, order: Iterable[int]) -> list[int]:
        """Add each new item that fits, and return those."""
        taken = []
        for item in order:
            if item not in self.items and self.fits(item):
                self.add(item)
                taken.append(item)
        return taken

    def replace(self, leaving: Iterable[int], entering: Iterable[int] = ()) -> None:
        """Make a change that is known to be allowed."""
        for item in leaving:
            self.remove(item)
        for item in entering:
            self.add(item)


class GroupBuilder(Builder):
    def __init__(self, groups_of: dict[int, list[int]], limits: Sequence[int]) -> None:
        """`groups_of` lists each item's groups, smallest first."""
        super().__init__()
        self._groups_of, self._limits = groups_of, limits
        self._held: dict[int, set[int]] = defaultdict(set)

    def fits(self, item: int) -> bool:
        return self._full_group(item) is None

    def blockers(self, item: int, among: set[int]) -> Iterator[int]:
        group = self._full_group(item)
        return iter(() if group is None else self._held[group] & among)

    def add(self, item: int) -> None:
        super().add(item)
        for group in self._groups_of.get(item, ()):
            self._held[group].add(item)

    def remove(self, item: int) -> None:
        super().remove(item)
        for group in self._groups_of.get(item, ()):
            self._held[group].remove(item)

    def _full_group(self, item: int) -> int | None:
        for group in self._groups_of.get(item, ()):
            if len(self._held[group]) >= self._limits[group]:
                return group
        return None


class ForestBuilder(Builder):
    """Trees as pointers to parents. Adding an edge first makes one of its ends a root."""

    def __init__(self, edges: Sequence[Sequence[int]]) -> None:
        super().__init__()
        self._edges = edges
        self._up: dict[int, tuple[int, int]] = {}  # vertex: its parent, and the edge to it

    def fits(self, item: int) -> bool:
        one, other = self._edges[item]
        return self._climb(one)[0] != self._climb(other)[0]

    def blockers(self, item: int, among: set[int]) -> Iterator[int]:
        one, other = (set(self._climb(end)[1]) for end in self._edges[item])
        return iter((one ^ other) & among)

    def add(self, item: int) -> None:
        super().add(item)
        vertex, parent = self._edges[item]
        link = (parent, item)
        while (old := self._up.get(vertex)) is not None:
            self._up[vertex], link, vertex = link, (vertex, old[1]), old[0]
        self._up[vertex] = link

    def remove(self, item: int) -> None:
        super().remove(item)
        one, other = self._edges[item]
        del self._up[one if self._up.get(one) == (other, item) else other]

    def _climb(self, vertex: int) -> tuple[int, list[int]]:
        path = []
        while (link := self._up.get(vertex)) is not None:
            vertex = link[0]
            path.append(link[1])
        return vertex, path


class OracleBuilder(Builder):
    def __init__(self, is_independent: Callable[[frozenset[int]], bool]) -> None:
        super().__init__()
        self._is_independent = is_independent

    def fits(self, item: int) -> bool:
        return self._is_independent(frozenset(self.items | {item}))

    def blockers(self, item: int, among: set[int]) -> Iterator[int]:
        """Taking away a part frees the item only if the part meets its one circuit, so halve."""
        whole, parts = frozenset(self.items | {item}), [list(self.items & among)]
        while parts:
            part = parts.pop()
            if part and self._is_independent(whole.difference(part)):
                if len(part) == 1:
                    yield part[0]
                else:
                    parts += [part[len(part) // 2 :], part[: len(part) // 2]]


class JointBuilder(Builder):
    def __init__(self, parts: Sequence[Builder]) -> None:
        super().__init__()
        self._parts = parts

    def fits(self, item: int) -> bool:
        return all(part.fits(item) for part in self._parts)

    def blockers(self, item: int, among: set[int]) -> Iterator[int]:
        return next(part for part in self._parts if not part.fits(item)).blockers(item, among)

    def add(self, item: int) -> None:
        super().add(item)
        for part in self._parts:
            part.add(item)

    def remove(self, item: int) -> None:
        super().remove(item)
        for part in self._parts:
            part.remove(item)
