"""The CP-SAT model in the making, to which each primitive adds its own rows."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # OR-Tools takes long to import, and only small problems need it.
    from ortools.sat.python.cp_model import CpModel, IntVar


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
