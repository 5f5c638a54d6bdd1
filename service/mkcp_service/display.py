"""How the commands show figures and users' text to people."""

from collections.abc import Iterable, Mapping

from mkcp_service.fleet import Placement, printable
from mkcp_service.planning import Reason, Tier
from mkcp_service.planning.plan import gap_between

_MOST_COPIES = 12


def show(*lines: str) -> None:
    """Ids are users' text: no character in them may steer the terminal."""
    print("\n".join(map(printable, lines)), flush=True)


def number(value: float) -> str:
    return f"{value:,.2f}".removesuffix(".00") if abs(value) >= 1 else f"{value:.3g}"


def figures(profit: float, upper_bound: float, gap: float) -> str:
    return f"profit {number(profit)}, bound {number(upper_bound)}, gap {gap:.2%}"


def share(used: float, capacity: float) -> str:
    return f"{used / capacity:.1%}" if capacity else "-"


def places(servers: Placement) -> str:
    return ", ".join(f"{_hosts(own)} in {region}" for region, own in servers.items())


def _hosts(own: str | list[str | None]) -> str:
    """Copies come in their order, with a dash for one that does not run."""
    if isinstance(own, str):
        return own
    more = [f"and {len(own) - _MOST_COPIES:,} more"] * (len(own) > _MOST_COPIES)
    return f"[{', '.join([server or '-' for server in own[:_MOST_COPIES]] + more)}]"


def copy_name(app: str, replica: int | None) -> str:
    return app if replica is None else f"{app}[{replica}]"


def tier_line(tier: Tier) -> str:
    gap = gap_between(tier.profit, tier.upper_bound)
    return f"priority {tier.priority}: {figures(tier.profit, tier.upper_bound, gap)}"


def cost_line(cost: float, bound: float | None, idle: int) -> str:
    least = "" if bound is None else f" (these copies cost at least {number(bound)})"
    return f"cost {number(cost)}{least}, {idle:,} idle"


def reason_line(reason: Reason) -> str:
    return f"{reason.code}{f' in {reason.region}' if reason.region else ''}: {reason.detail}"


def listing(lines: list[str], most: int) -> list[str]:
    more = [f"... and {len(lines) - most:,} more"] if len(lines) > most else []
    return [f"  {line}" for line in [*lines[:most], *more]]


def table(heading: Iterable[str], rows: Iterable[Iterable[str]], text_columns: int) -> list[str]:
    """Aligned lines: the first columns to the left, the rest, which hold numbers, to the right."""
    cells = [[printable(cell) for cell in row] for row in [heading, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if column < text_columns else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in cells
    ]


def counts(counted: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counted.items())
