"""Turns the LP's cuts back into the paper's configurations z."""

from collections import defaultdict
from typing import NamedTuple

from mkcp_engine.relaxation.pricing import Cut

_NOTHING = 1e-9


class Configuration(NamedTuple):
    """Some `bins` of a block, maybe a fraction, each with one seat at each of `knots`."""

    block: int
    bins: float
    knots: tuple[int, ...]


def apply_cuts(
    bins: list[Configuration], cuts: dict[Cut, float], fluid_knot: int
) -> list[Configuration]:
    """Cut up whole bins, largest pieces first. Pieces up to `fluid_knot` become plain room."""
    pending: dict[int, list[list[float]]] = defaultdict(list)
    for cut, amount in cuts.items():
        pending[cut.whole].append([amount, cut.piece, cut.rest])
    current = [_without_fluid(each, fluid_knot) for each in bins]
    for whole in sorted((knot for knot in pending if knot > fluid_knot), reverse=True):
        waiting = [each for each in current if whole in each.knots]
        current = [each for each in current if whole not in each.knots]
        while waiting and pending[whole]:
            block, count, knots = waiting.pop()
            amount, piece, rest = pending[whole][-1]
            taken, at = min(count, amount), knots.index(whole)
            if count - taken > _NOTHING:
                waiting.append(Configuration(block, count - taken, knots))
            pieces = (*knots[:at], *knots[at + 1 :], int(piece), int(rest))
            made = _without_fluid(Configuration(block, taken, pieces), fluid_knot)
            (waiting if whole in made.knots else current).append(made)
            pending[whole][-1][0] -= taken
            if amount - taken <= _NOTHING:
                pending[whole].pop()
        current += waiting
    return current


def _without_fluid(configuration: Configuration, fluid_knot: int) -> Configuration:
    knots = tuple(knot for knot in configuration.knots if knot > fluid_knot)
    return configuration._replace(knots=knots)
