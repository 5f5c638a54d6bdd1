"""Best-fit greedy: the most profit for its size first, each on the server that it fills best."""

import numpy as np

from benchmarks.rivals.problem import Floats, Ints, Problem, Region


class BestFit:
    """A growing plan, and the room that it leaves."""

    def __init__(self, problem: Problem) -> None:
        self.plan = problem.empty_plan()
        self._regions = problem.regions
        # A row for each resource, so that one test covers every server of a region.
        self._rooms = [region.capacities.T.copy() for region in problem.regions]
        self._shares = [_unit_shares(region) for region in problem.regions]

    def place(self, app: int) -> bool:
        """Put the app in all of its regions, or in none."""
        hosts = {}
        for number, region in enumerate(self._regions):
            if region.needed[app]:
                room = self._rooms[number]
                fitting = np.flatnonzero((room >= region.demands[app, :, None]).all(axis=0))
                if not len(fitting):
                    return False
                hosts[number] = fitting[(self._shares[number] @ room.take(fitting, 1)).argmin()]
        for number, host in hosts.items():
            self._rooms[number][:, host] -= self._regions[number].demands[app]
            self.plan[number, app] = host
        return True


def normalised_sizes(problem: Problem, scarcity: float = 0.0) -> Floats:
    """Each app's shares of the regions' resources, summed. A resource counts for more by how
    oversubscribed it is, to the power of `scarcity`."""
    sizes = np.full(len(problem.profits), 1e-18)  # an app that asks for nothing comes first
    for region in problem.regions:
        shares = region.demands * _unit_shares(region)
        sizes += shares @ shares.sum(axis=0) ** scarcity
    return sizes


def solve(problem: Problem) -> Ints:
    """With several resources no one measure of size is best, so it tries a few."""
    several = any(region.demands.shape[1] > 1 for region in problem.regions)
    plans = []
    for scarcity in (0, 1, 4) if several else (0,):
        packer = BestFit(problem)
        order = np.argsort(-problem.profits / normalised_sizes(problem, scarcity), kind="stable")
        for app in order[problem.profits[order] > 0].tolist():
            packer.place(app)
        plans.append(packer.plan)
    return max(plans, key=problem.checked_profit)


def _unit_shares(region: Region) -> Floats:
    return 1 / np.maximum(region.capacities.sum(axis=0), 1)
