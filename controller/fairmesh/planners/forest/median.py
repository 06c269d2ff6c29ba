"""Gateways for the least flow when fairness and capacities are waived: the p-median with a knapsack.

Its optimum bounds `flow` from below, and its good sets of gateways are the ones worth routing.
A router that is further from every gateway than the rings reach is charged for one hop beyond them.
"""

import numpy as np
from scipy.sparse import csr_array

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Program
from fairmesh.planners.forest.cuts import knapsack
from fairmesh.planners.forest.incumbent import ForestIncumbent
from fairmesh.planners.forest.mesh import Floats, Mask, Mesh
from fairmesh.planners.forest.placement import Spending
from fairmesh.planners.forest.rings import rings

_ROUNDS = 300
_IDLE_ROUNDS_PER_HALVING = 15
_ROUNDS_PER_SET = 3
_SETS_KEPT = 20
_MOST_PAIRS_IN_PROGRAM = 100_000
_MOST_NODES = 2_000


def relax_assignment(incumbent: ForestIncumbent, run: Run) -> list[Mask]:
    """Subgradient steps on what each router pays to be served. Returns good sets, the best first.

    A site earns what its routers pay above their true cost, and the budget buys the best earners.
    """
    mesh = incumbent.mesh
    around = [ring.tocoo() for ring in rings(mesh)]
    router, site = (np.concatenate([ring.coords[axis] for ring in around]) for axis in (0, 1))
    cost = np.repeat(np.arange(len(around)), [ring.nnz for ring in around]) * mesh.demand_mbps[router]

    def costs_with(gateways: Mask) -> Floats:
        least = mesh.demand_mbps * len(around)
        np.minimum.at(least, router[gateways[site]], cost[gateways[site]])
        return least

    dearest = costs_with(mesh.built)
    pay = np.minimum(dearest, mesh.demand_mbps)
    sets: dict[bytes, tuple[float, Mask]] = {}
    bound, sigma, idle = 0.0, 2.0, 0
    for round_ in range(_ROUNDS):
        if run.expired or incumbent.settled:
            break
        surplus = (pay[router] - cost).clip(0)
        earnings = np.bincount(site, surplus, mesh.size).astype(np.float64)
        bought = np.zeros(mesh.size)
        bought[mesh.sites] = knapsack(earnings[mesh.sites], mesh.install_cost[mesh.sites], mesh.budget)
        value = float(pay.sum() - earnings @ bought)
        bound, idle = (value, 0) if value > bound else (bound, idle + 1)
        if idle == _IDLE_ROUNDS_PER_HALVING:
            sigma, idle = sigma / 2, 0
        if incumbent.for_flow:
            incumbent.prove(bound)
        if round_ % _ROUNDS_PER_SET == 0:
            gateways = _rounded(mesh, earnings, run)
            sets[gateways.tobytes()] = float(costs_with(gateways).sum()), gateways

        unserved = 1 - np.bincount(router, bought[site] * (surplus > 0), mesh.size)
        unserved[(pay >= dearest) & (unserved > 0)] = 0
        if not unserved.any():
            break
        target = min(total for total, _ in sets.values())
        pay = (pay + sigma * (target - value) / (unserved @ unserved) * unserved).clip(0, dearest)
    return [gateways for _, gateways in sorted(sets.values(), key=lambda entry: entry[0])[:_SETS_KEPT]]


def _rounded(mesh: Mesh, earnings: Floats, run: Run) -> Mask:
    spending, merit = Spending(mesh), earnings / np.maximum(mesh.install_cost, mesh.budget * 1e-9)
    while not run.expired and spending.buy_best(merit, earnings > 0) is not None:
        pass
    return spending.completed(merit)


def solve_median(incumbent: ForestIncumbent, run: Run) -> list[Mask]:
    """Exactly, by HiGHS. It also settles whether the budget can keep the hop limit. The best set first."""
    mesh, program = incumbent.mesh, Program(mip_max_nodes=_MOST_NODES)
    possible = np.isin(np.arange(mesh.size), mesh.tail[mesh.is_uplink])
    is_gateway = [
        program.variable(lower=float(built), upper=float(may), integer=True)
        for built, may in zip(mesh.built, possible, strict=True)
    ]
    program.constrain(zip(is_gateway, mesh.install_cost / mesh.budget, strict=True), upper=1.0)
    for island in range(mesh.island.max() + 1):
        program.constrain({is_gateway[site]: 1.0 for site in np.flatnonzero(mesh.island == island)}, lower=1)
    _charge_for_distance(program, mesh, is_gateway, list(rings(mesh, _MOST_PAIRS_IN_PROGRAM)))

    found: list[Floats] = []
    solution = program.solve(run, on_solution=found.append)
    if solution.status == "infeasible":
        incumbent.exhaust()
    elif solution.bound is not None and incumbent.for_flow:
        incumbent.prove(solution.bound * mesh.typical_mbps)
    if solution.found:
        found.append(solution.values)
    return [values[is_gateway] > 0.5 for values in reversed(found)]


def _charge_for_distance(
    program: Program, mesh: Mesh, is_gateway: list[int], around: list[csr_array]
) -> None:
    """beyond(v, k) ≥ beyond(v, k − 1) − the gateways k hops from v; and each `beyond` costs v's demand."""
    for router, demand in enumerate(mesh.demand_mbps / mesh.typical_mbps):
        nearer = program.variable(lower=1.0, upper=1.0)
        for hops, ring in enumerate(around):
            beyond = program.variable(cost=demand, upper=float(hops < mesh.hop_limit))
            sites = ring.indices[ring.indptr[router] : ring.indptr[router + 1]]
            program.constrain(
                {beyond: 1.0, nearer: -1.0} | {is_gateway[site]: 1.0 for site in sites}, lower=0
            )
            nearer = beyond
