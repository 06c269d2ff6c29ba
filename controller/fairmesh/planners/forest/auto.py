"""The default method: quick forests and bounds first, then annealing and HiGHS in turns of growing length.

Turns are measured in work, not in seconds, so that a seed gives the same plan on a faster machine.
"""

from functools import partial
from itertools import count

from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.annealing import anneal
from fairmesh.planners.forest.cuts import can_flow, raise_floor
from fairmesh.planners.forest.enumeration import OpenSets
from fairmesh.planners.forest.glbr import glbr
from fairmesh.planners.forest.median import relax_assignment, solve_median
from fairmesh.planners.forest.milp import reach_or_rule_out, solve_exactly
from fairmesh.planners.forest.narrowing import narrowed
from fairmesh.planners.forest.placement import wba
from fairmesh.planners.forest.prices import relax_routing
from fairmesh.planners.forest.routing import least_hops, roomiest_forest, shortest_forest, within_hop_limit
from fairmesh.planners.forest.siting import SiteSearch
from fairmesh.planners.forest.standing import Standing

# Up to this many arcs to choose from, HiGHS is done before numba has loaded.
_FEW_CHOICES = 60
_MOST_ARCS_FOR_HIGHS = 12_000
_MOST_SHARES_FOR_HIGHS = 24_000
_MOST_CHOICES_FOR_HIGHS_ON_TIES = 250

_PRICE_ROUNDS = 100
_STEPS_PER_TURN = 150
_ANNEALINGS_PER_TURN = 3
_SITES_PER_TURN = 120
_NODES_PER_TURN = 50
_TURNS_ON_TIES = 1
_LEAST_GAIN = 1e-3
_SHARE_FOR_TIES = 0.1
_SHARE_FOR_HIGHS = 0.4


def auto(standing: Standing, run: Run) -> None:
    if standing.for_flow:
        optimise(standing, run)
        if standing.impossible:
            approach(standing, run)
        return
    optimise(standing, run.phase(1 - _SHARE_FOR_TIES))
    if ties := tie_break(standing):
        with_highs = len(ties.mesh.choices) <= _MOST_CHOICES_FOR_HIGHS_ON_TIES
        optimise(ties, run, turns=_TURNS_ON_TIES, with_highs=with_highs)
        settle_tie(standing, ties)


def optimise(standing: Standing, run: Run, *, turns: int | None = None, with_highs: bool = True) -> None:
    mesh = standing.mesh
    with_highs &= len(mesh.tail) <= _MOST_ARCS_FOR_HIGHS and mesh.shares.nnz <= _MOST_SHARES_FOR_HIGHS
    begin(standing, run)
    open_sets = None if standing.settled else OpenSets.if_few(standing)
    prove = open_sets.close if open_sets else partial(_prove_in_turn, standing)
    if len(mesh.choices) <= _FEW_CHOICES and not standing.settled:
        prove(run.phase(0.5), 10 * _NODES_PER_TURN)
    if standing.settled:
        return
    sites = _first_sites(standing, run, with_highs) if len(mesh.sites) else None
    if not sites:
        # These need no compiled code, so a short run has a decent forest even before numba is ready.
        standing.offer(glbr(mesh, run.phase(0.1)))
        relax_routing(standing, run.phase(0.2), _PRICE_ROUNDS)

    for turn in count() if turns is None else range(turns):
        if run.expired or standing.settled:
            return
        if sites:
            gaining = sites.explore(run, _SITES_PER_TURN << turn)
        else:
            gaining = _anneal_in_turn(standing, run, _STEPS_PER_TURN << turn)
        if with_highs and not (gaining or standing.settled):
            before, phase = (standing.value, standing.floor), run.phase(_SHARE_FOR_HIGHS)
            prove(phase, _NODES_PER_TURN << 2 * turn)
            # If it used up its time for nothing, a shorter time will do no better.
            with_highs = not phase.expired or (standing.value, standing.floor) != before


def begin(standing: Standing, run: Run) -> None:
    """A first forest, and the bounds that cost little."""
    mesh = standing.mesh
    routed = mesh.with_gateways(wba(mesh, run.phase(0.25)))
    direct = shortest_forest(routed)
    standing.offer(direct)
    if standing.best or standing.closest:
        standing.offer(roomiest_forest(routed))
        standing.offer(within_hop_limit(shortest_forest(routed, routed.metric)))
    if standing.for_flow and not len(mesh.sites):
        standing.prove(direct.flow_mbps)
    if standing.settled or run.expired:
        return

    usable = narrowed(mesh, 1.0 if standing.for_flow else standing.value, run, rounds=1)
    if not standing.for_flow:
        if usable:
            raise_floor(*usable, standing, run.phase(0.25))
    elif usable and can_flow(usable[0], 1.0, usable[1]):
        standing.prove(float(least_hops(usable[0]) @ mesh.demand_mbps))
    else:
        standing.impossible = "the demand does not fit the capacities, however it is routed"


def _first_sites(standing: Standing, run: Run, with_highs: bool) -> SiteSearch:
    sites = SiteSearch(standing)
    known = standing.best or standing.closest
    sites.consider(known.gateways if known else wba(standing.mesh, run), run)
    sets = relax_assignment(standing, run.phase(0.2))
    if with_highs and (standing.for_flow or not standing.best):
        sets = solve_median(standing, run.phase(0.3)) + sets
    for gateways in sets:
        if not (run.expired or standing.settled):
            sites.consider(gateways, run)
    return sites


def _anneal_in_turn(standing: Standing, run: Run, steps: int) -> bool:
    """From the best forest while that pays, and otherwise afresh. Returns whether it paid to the end."""
    gaining = True
    for _ in range(_ANNEALINGS_PER_TURN):
        before, known = standing.value, standing.best or standing.closest
        start = known.on(standing.mesh) if known and gaining else shortest_forest(standing.mesh)
        anneal(start, standing, run, steps)
        gaining = standing.value < before * (1 - _LEAST_GAIN)
    return gaining


def _prove_in_turn(standing: Standing, run: Run, most_nodes: int) -> None:
    solve_exactly(standing, run.phase(1.0 if standing.for_flow else 0.6), most_nodes)
    while not (standing.for_flow or standing.settled or run.expired) and standing.best:
        floor = standing.floor
        reach_or_rule_out(
            standing, (floor + min(standing.value, standing.mesh.highest_peak)) / 2, run, most_nodes
        )
        if standing.floor <= floor * (1 + _LEAST_GAIN):
            return


def approach(standing: Standing, run: Run) -> None:
    """Where no forest is valid, look briefly for the one that comes closest."""
    for _ in range(_ANNEALINGS_PER_TURN):
        if closest := standing.closest:
            anneal(closest.on(standing.mesh.with_gateways(closest.gateways)), standing, run, _STEPS_PER_TURN)


def tie_break(standing: Standing) -> Standing | None:
    """The second aim of `headroom`, as a problem of `flow`: the least flow at the best peak."""
    if standing.for_flow or standing.best is None:
        return None
    ties = Standing(standing.mesh.held_to(standing.value))
    ties.offer(standing.best.on(ties.mesh))
    return ties


def settle_tie(standing: Standing, ties: Standing) -> None:
    if ties.best:
        standing.offer(ties.best.on(standing.mesh))
