"""From a fleet's name on the command line to the fleet."""

import re
from collections.abc import Callable
from pathlib import Path

from benchmarks.fleets import FAMILIES, make_fleet
from mkcp_service.fleet import Fleet, parse_fleet, read_fleet

SYNTAX = "FAMILY:APPS[:regions=N][:seed=N], or the path of a fleet file"
_SPEC = re.compile(r"(\w+):([1-9]\d*)(?::regions=([1-9]\d*))?(?::seed=(\d+))?")


def parse_spec(spec: str) -> tuple[str, Callable[[], Fleet]]:
    """The fleet's name in tables, and how to get it when its turn comes."""
    if Path(spec).is_file():
        return Path(spec).name, lambda: read_fleet(Path(spec))
    match = _SPEC.fullmatch(spec)
    if not match or match[1] not in FAMILIES:
        raise ValueError(f"{spec!r} is not {SYNTAX}. The families are {', '.join(FAMILIES)}")
    family, apps, regions, seed = match[1], int(match[2]), int(match[3] or 2), int(match[4] or 0)
    name = f"{family}, {apps:,} apps"
    if regions != 2:
        name += f", {regions} region{'s' * (regions > 1)}"
    if seed:
        name += f", seed {seed}"
    return name, lambda: parse_fleet(make_fleet(family, apps, seed, regions))
