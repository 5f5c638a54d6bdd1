"""What has changed in the mirror since some moment, for those who need not look at all of it."""

from dataclasses import dataclass, field


@dataclass(eq=False)
class Changes:
    apps: set[str] = field(default_factory=set)
    """Whose request, copies, steps or decision changed."""
    asked: set[str] = field(default_factory=set)
    """Those of them that something other than a plan changed."""
    servers: set[str] = field(default_factory=set)
    """That changed themselves, or whose apps did."""
    tightened: set[str] = field(default_factory=set)
    """Those of them that may now have less to offer."""
    edited: set[str] = field(default_factory=set)
    """Those of them whose own record changed."""
    has_rules: bool = False
    """A limit, a quota, a market or an overlap changed."""

    def __bool__(self) -> bool:
        return bool(self.apps or self.servers or self.has_rules)

    def add(self, other: "Changes") -> None:
        self.apps |= other.apps
        self.asked |= other.asked
        self.servers |= other.servers
        self.tightened |= other.tightened
        self.edited |= other.edited
        self.has_rules |= other.has_rules
