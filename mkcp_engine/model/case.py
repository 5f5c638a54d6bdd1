"""Which cell of the paper's table an instance is in."""

from mkcp_engine.model.instance import Instance
from mkcp_engine.model.objectives import Shape
from mkcp_engine.model.side_constraints import Structure

_TABLE = {
    Shape.MODULAR: (Structure.NONE, Structure.MATROID, Structure.TWO_MATROIDS, Structure.MATCHING),
    Shape.MONOTONE: (Structure.NONE, Structure.MATROID),
    Shape.NON_MONOTONE: (Structure.NONE,),
}


def is_uniform(instance: Instance) -> bool:
    """Whether Algorithm 1 applies: a monotone function, and nothing but one set of equal bins."""
    if (instance.objective._shape, instance._side._structure) != (Shape.MONOTONE, Structure.NONE):
        return False
    if len(instance.knapsacks) != 1:
        return False
    capacities = instance.knapsacks[0].capacities
    return capacities.shape[1] == 1 and bool((capacities == capacities[:1]).all())


def describe_case(instance: Instance) -> str:
    shape, structure = instance.objective._shape, instance._side._structure
    if is_uniform(instance):
        return f"{shape}, equal bins"
    name = str(shape) if structure is Structure.NONE else f"{shape}, {structure}"
    return name if structure in _TABLE[shape] else f"{name}, outside the table"
