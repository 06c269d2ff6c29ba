"""Proofs that no plan gives every flow its rate, in words that name the flow or router."""

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Vector
from fairmesh.planners.deadlines.outcomes import GaveUpError, InfeasibleError
from fairmesh.planners.deadlines.paths import PathFinder
from fairmesh.planners.deadlines.problem import Flow, Path, Problem, Routes, whole_slots
from fairmesh.planners.deadlines.routing import Routing
from fairmesh.text import counted, figure, some_of

# So few flows take no time, and deserve a first plan even if starting up has used all there was.
_ALWAYS_ROUTED = 64


def shortest_routes(problem: Problem, run: Run) -> Routes:
    """Paths of the fewest hops, with ties broken by the seed."""
    finder = PathFinder(problem)
    paths: list[Path] = []
    for flow in problem.flows:
        if len(paths) >= _ALWAYS_ROUTED and run.expired:
            raise GaveUpError
        _, path = finder.cheapest(flow, 1 + run.rng.random(problem.arc_count) / len(problem.routers))
        if not path:
            raise InfeasibleError(_why_no_path(problem, flow))
        paths.append(path)
    return tuple(paths)


def _why_no_path(problem: Problem, flow: Flow) -> str:
    rate = f"{figure(flow.rate_mbps)} Mbit/s"
    if not flow.ends:
        uplink = "the uplink on its given route" if flow.given_path else "any gateway's uplink"
        return f"flow {flow.label} sends {rate}, more than {uplink} takes"
    if flow.given_path:
        slowest = min(flow.given_path, key=problem.rate_mbps.item)
        return (
            f"flow {flow.label} sends {rate}, but {problem.arc_label(slowest)} on its given route "
            f"carries {figure(problem.rate_mbps[slowest])}"
        )
    far = "a gateway" if flow.uses_uplink else problem.labels[flow.ends[0]]
    source, target = (
        (far, problem.labels[flow.anchor]) if flow.inbound else (problem.labels[flow.anchor], far)
    )
    return f"flow {flow.label} has no path from {source} to {target} whose links all carry its {rate}"


def refuse_unavoidable_links(problem: Problem) -> None:
    """Where a flow has only one way on, that link needs whole slots whatever the routing."""
    starts = np.searchsorted(problem.tails, np.arange(len(problem.routers) + 1))
    needed_slots = np.zeros(problem.arc_count)
    for flow in problem.flows:
        if flow.given_path:
            arcs = list(flow.given_path)
            needed_slots[arcs] += problem.slots * flow.rate_mbps * problem.share_per_mbps[arcs]
            continue
        previous, router = -1, flow.anchor
        while router not in flow.ends:
            onward = [
                arc for arc in range(starts[router], starts[router + 1]) if problem.heads[arc] != previous
            ]
            if len(onward) != 1:
                break
            arc = problem.reverse[onward[0]] if flow.inbound else onward[0]
            needed_slots[arc] += problem.slots * flow.rate_mbps * problem.share_per_mbps[arc]
            previous, router = router, int(problem.heads[onward[0]])
    slots = problem.interference.cliques @ whole_slots(needed_slots)
    if slots.max() > problem.slots:
        raise InfeasibleError(
            f"{_clique_name(problem, slots.argmax())} needs {slots.max():,.0f} slots, of {problem.slots:,}, "
            "for flows that have no other way"
        )


def refuse_overpriced(problem: Problem, clique_prices: Vector, uplink_prices: Vector, run: Run) -> None:
    """At any prices, the flows' cheapest paths cannot cost more than all frames and uplinks are worth."""
    finder = PathFinder(problem)
    per_mbps = (clique_prices @ problem.interference.cliques[: len(clique_prices)]) * problem.share_per_mbps
    costs = []
    for flow in problem.flows:
        if run.expired:
            return
        ends = np.array([uplink_prices[end] * problem.uplink_share(flow, end) for end in flow.ends])
        costs.append(finder.cheapest(flow, flow.rate_mbps * per_mbps, ends)[0])
    worth = clique_prices.sum() + uplink_prices.sum()
    if not worth or sum(costs) <= worth * (1 + 1e-6):
        return

    prices = np.concatenate([clique_prices, uplink_prices])
    dearest = np.argsort(-prices, kind="stable")[: np.count_nonzero(prices)]
    places = list(dict.fromkeys(_resource_name(problem, index, len(clique_prices)) for index in dearest))
    flows = [problem.flows[index].label for index in np.argsort(costs)[::-1] if costs[index] > 0]
    where = places[0] if len(places) == 1 else f"one of these: {some_of(places)}"
    raise InfeasibleError(
        f"however they are routed, the flows need at least {figure(100 * sum(costs) / worth)}% of {where}. "
        f"The load comes from {counted(len(flows), 'flow')}: {some_of(flows)}"
    )


def refuse_bottlenecks(routing: Routing, run: Run) -> None:
    """Try what a routing overloads as the proof: the worst place alone, then ever more places."""
    problem = routing.problem
    clique_loads = problem.interference.cliques @ routing.shares(routing.by_link(routing.least_quotas))
    loads = np.concatenate([clique_loads, problem.uplink_loads(routing.routes)])
    worst = np.arange(len(loads)) == loads.argmax()
    uplinks = np.arange(len(loads)) >= len(clique_loads)
    trials = [worst, loads > 0.7 * loads.max(), (loads > 1) & uplinks, loads > 1]
    for chosen in {trial.tobytes(): trial for trial in trials if (loads[trial] > 1).any()}.values():
        refuse_overpriced(problem, chosen[~uplinks].astype(float), chosen[uplinks].astype(float), run)


def busiest_place(routing: Routing) -> str:
    """Where a routing is tightest, and for which flows."""
    problem = routing.problem
    clique_loads, uplink_loads = routing.least_clique_loads(), problem.uplink_loads(routing.routes)
    routed = list(zip(problem.flows, routing.routes, strict=True))
    if uplink_loads.max() > max(1, clique_loads.max()):
        gateway = uplink_loads.argmax()
        limit_mbps = problem.uplink_mbps[gateway]
        need = f"gateway {problem.labels[gateway]} takes {figure(uplink_loads.max() * limit_mbps)} Mbit/s"
        need += f" on an uplink of {figure(limit_mbps)}"
        flows = [
            flow.label for flow, path in routed if flow.uses_uplink and problem.far_end(flow, path) == gateway
        ]
    else:
        clique = int(clique_loads.argmax())
        need = f"{_clique_name(problem, clique)} needs {clique_loads.max() * problem.slots:,.0f} slots"
        need += f", of {problem.slots:,}"
        members = set(problem.interference.cliques[[clique]].indices.tolist())
        flows = [flow.label for flow, path in routed if members.intersection(path)]
    return f"{need}, for {counted(len(flows), 'flow')}: {some_of(flows)}"


def _clique_name(problem: Problem, clique: int) -> str:
    router = problem.labels[problem.interference.centres[clique]]
    return f"router {router}" if clique < len(problem.routers) else f"the air around router {router}"


def _resource_name(problem: Problem, index: int, clique_count: int) -> str:
    if index >= clique_count:
        return f"gateway {problem.labels[index - clique_count]}'s uplink"
    router = problem.labels[problem.interference.centres[index]]
    return f"router {router}'s airtime" if index < len(problem.routers) else f"the airtime around {router}"
