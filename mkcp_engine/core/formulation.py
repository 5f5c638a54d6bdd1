"""The CP-SAT model in the making, to which each primitive adds its own rows."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # OR-Tools takes long to import, and only small problems need it.
    from ortools.sat.python.cp_model import CpModel, IntVar

_SAFE_AMOUNT = 2**24 - 1  # With amounts near 2³⁰, the presolve of 9.15 cuts off solutions.


@dataclass
class Formulation:
    model: "CpModel"
    selected: "list[IntVar]"  # by item
    placed: "dict[tuple[int, int], IntVar]" = field(default_factory=dict)  # by slot and bin
    gains: "list[tuple[float, IntVar]]" = field(default_factory=list)  # the objective

    def new_variable(self, gain: float | None = None) -> "IntVar":
        variable = self.model.new_bool_var("")
        if gain is not None:
            self.gains.append((gain, variable))
        return variable

    def add_knapsack(self, variables: "list[IntVar]", weights: list[int], room: int) -> None:
        """In lowest terms, or else in a coarser unit. Rounding down rules no solution out."""
        from ortools.sat.python.cp_model import LinearExpr

        if sum(weights) > room:
            common = math.gcd(*weights)
            common *= -(-max(*weights, room) // (common * _SAFE_AMOUNT))
            load = LinearExpr.weighted_sum(variables, [weight // common for weight in weights])
            self.model.add(load <= room // common)
