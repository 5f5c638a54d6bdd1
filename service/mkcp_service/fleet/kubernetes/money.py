"""Profits, costs and a policy for a cluster, which knows of none of them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import median

from mkcp_service.fleet.model import Resources
from mkcp_service.parsing.fields import parse_mapping
from mkcp_service.parsing.files import joined, parse_document, read_chunks, source_name
from mkcp_service.parsing.input_limits import MAX_FILE_BYTES, MAX_MONEY, MAX_NODES, MIN_MONEY
from mkcp_service.parsing.numbers import parse_money

Prices = Mapping[str, float]

_TYPE_LABELS = ("node.kubernetes.io/instance-type", "beta.kubernetes.io/instance-type")
_ANY_TYPE = "*"
_LEAST_SIZE, _GIB_A_CORE, _CORES_A_DEVICE = 0.01, 4, 8
_USUAL_UNIT = 100.0
_EVICT_COST = 1_000
_MOVE_SHARE = 0.1  # of what a pod's room costs
_USUAL_MOVE_COST, _WITH_MIN_GAIN = 0.01, 13


def read_prices(path: Path | str) -> Prices:
    def parse(value: object) -> Prices:
        what = "instance types and their prices, such as m5.large: 70"
        return parse_mapping(value, parse_money, what, MAX_NODES)

    return parse_document(joined(read_chunks(path, MAX_FILE_BYTES)), source_name(path), parse)


def instance_type(labels: Mapping[str, str]) -> str:
    return next((labels[key] for key in _TYPE_LABELS if key in labels), "")


def price_of(labels: Mapping[str, str], prices: Prices) -> float | None:
    return prices.get(instance_type(labels), prices.get(_ANY_TYPE))


def size_of(amounts: Resources) -> float:
    """In cores, and never 0."""
    devices = sum(amount for name, amount in amounts.items() if name.endswith("/gpu"))
    memory = float(amounts.get("memory", 0)) / 2**30 / _GIB_A_CORE
    return _LEAST_SIZE + float(amounts.get("cpu", 0) + _CORES_A_DEVICE * devices) + memory


def default_profit(request: Resources, prices: Prices) -> float:
    """With prices, the smallest pod pays for the dearest node: none is turned away to save one."""
    unit = max(_USUAL_UNIT, 2 * max(prices.values(), default=0) / _LEAST_SIZE)
    return min(MAX_MONEY, round(unit * size_of(request), 2))


def policy_for(
    running: Sequence[tuple[float, float]], priced: Sequence[tuple[float, float]]
) -> dict[str, object]:
    """`running` has sizes and profits, and `priced` the sizes and costs of nodes.

    Kubernetes evicts no pod for another of its priority, so eviction is dear. With prices, the plan
    is to say which nodes could go, so it has no budget but the cluster's own.
    """
    policy: dict[str, object] = {"evict_cost": _EVICT_COST}
    if priced and (profit := sum(own for _, own in running)):
        rent = median(cost / size for size, cost in priced) * sum(size for size, _ in running)
        share = min(_USUAL_MOVE_COST, _MOVE_SHARE * rent / profit / _WITH_MIN_GAIN)
        move_cost = float(f"{max(share, MIN_MONEY):.2g}")
        policy |= {"move_cost": move_cost, "downtime_cost": 0.5, "max_disrupted": "100%"}
    return policy
