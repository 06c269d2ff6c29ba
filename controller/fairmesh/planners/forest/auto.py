"""The default method: quick forests and bounds first, then annealing and HiGHS in turns of growing length.

Turns are measured in work, not in seconds, so that a seed gives the same plan on a faster machine.
"""

from functools import partial
from itertools import count

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.annealing import anneal
from fairmesh.planners.forest.budgets import BudgetSearch
from fairmesh.planners.forest.cuts import can_flow, raise_floor
from fairmesh.planners.forest.enumeration import OpenSets
from fairmesh.planners.forest.glbr import glbr
from fairmesh.planners.forest.incumbent import ForestIncumbent
from fairmesh.planners.forest.median import relax_assignment, solve_median
from fairmesh.planners.forest.milp import reach_or_rule_out, solve_exactly
from fairmesh.planners.forest.narrowing import narrowed
from fairmesh.planners.forest.placement import wba
from fairmesh.planners.forest.prices import relax_routing
from fairmesh.planners.forest.routing import least_hops, roomiest_forest, shortest_forest, within_hop_limit
from fairmesh.planners.forest.siting import SiteSearch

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


def auto(incumbent: ForestIncumbent, run: Run) -> None:
    if incumbent.for_flow:
        optimise(incumbent, run)
        if incumbent.impossible:
            approach(incumbent, run)
        return
    optimise(incumbent, run.phase(1 - _SHARE_FOR_TIES))
    if ties := tie_break(incumbent):
        with_highs = len(ties.mesh.choices) <= _MOST_CHOICES_FOR_HIGHS_ON_TIES
        optimise(ties, run, turns=_TURNS_ON_TIES, with_highs=with_highs)
        settle_tie(incumbent, ties)


def optimise(
    incumbent: ForestIncumbent, run: Run, *, turns: int | None = None, with_highs: bool = True
) -> None:
    mesh = incumbent.mesh
    with_highs &= len(mesh.tail) <= _MOST_ARCS_FOR_HIGHS and mesh.shares.nnz <= _MOST_SHARES_FOR_HIGHS
    begin(incumbent, run)
    open_sets = None if incumbent.settled else OpenSets.if_few(incumbent)
    prove = open_sets.close if open_sets else partial(_prove_in_turn, incumbent)
    if len(mesh.choices) <= _FEW_CHOICES and not incumbent.settled:
        prove(run.phase(0.5), 10 * _NODES_PER_TURN)
    if incumbent.settled:
        return
    sites = _first_sites(incumbent, run, with_highs) if len(mesh.sites) else None
    budgets = BudgetSearch(incumbent, sites) if sites and mesh.fairness else None
    if budgets:
        _build_nothing(incumbent, run.phase(0.2))
    if not sites:
        # These need no compiled code, so a short run has a decent forest even before numba is ready.
        incumbent.offer(glbr(mesh, run.phase(0.1)))
        relax_routing(incumbent, run.phase(0.2), _PRICE_ROUNDS)

    for turn in count() if turns is None else range(turns):
        if run.expired or incumbent.settled:
            return
        if sites:
            gaining = (budgets or sites).explore(run, _SITES_PER_TURN << turn)
        else:
            gaining = _anneal_in_turn(incumbent, run, _STEPS_PER_TURN << turn)
        if with_highs and not (gaining or incumbent.settled):
            far_from_proof = budgets and not (open_sets or budgets.is_near_the_whole)
            phase = run.phase(_SHARE_FOR_HIGHS / 4 if far_from_proof else _SHARE_FOR_HIGHS)
            before = incumbent.value, incumbent.bound
            prove(phase, _NODES_PER_TURN << 2 * turn)
            # If it used up its time for nothing, a shorter time will do no better.
            with_highs = not phase.expired or (incumbent.value, incumbent.bound) != before


def begin(incumbent: ForestIncumbent, run: Run) -> None:
    """A first forest, and the bounds that cost little."""
    mesh = incumbent.mesh
    routed = mesh.with_gateways(wba(mesh, run.phase(0.25)))
    direct = shortest_forest(routed)
    incumbent.offer(direct)
    if incumbent.solution or incumbent.closest:
        incumbent.offer(roomiest_forest(routed))
        incumbent.offer(within_hop_limit(shortest_forest(routed, routed.metric)))
    if incumbent.for_flow and not len(mesh.sites):
        incumbent.prove(direct.flow_mbps)
    if incumbent.settled or run.expired:
        return

    usable = narrowed(mesh, 1.0 if incumbent.for_flow else incumbent.value, run, rounds=1)
    if not incumbent.for_flow:
        if usable:
            raise_floor(*usable, incumbent, run.phase(0.25))
    elif usable and can_flow(usable[0], 1.0, usable[1]):
        incumbent.prove(float(least_hops(usable[0]) @ mesh.demand_mbps))
    else:
        incumbent.impossible = "the demand does not fit the capacities, however it is routed"


def _first_sites(incumbent: ForestIncumbent, run: Run, with_highs: bool) -> SiteSearch:
    sites = SiteSearch(incumbent)
    known = incumbent.solution or incumbent.closest
    sites.consider(known.gateways if known else wba(incumbent.mesh, run), run)
    sets = relax_assignment(incumbent, run.phase(0.2))
    if with_highs and (incumbent.for_flow or not incumbent.solution):
        sets = solve_median(incumbent, run.phase(0.3)) + sets
    for gateways in sets:
        if not (run.expired or incumbent.settled):
            sites.consider(gateways, run)
    return sites


def _build_nothing(incumbent: ForestIncumbent, run: Run) -> None:
    """Today's gateways alone may be fairer than any more would be."""
    mesh = incumbent.mesh.with_gateways(incumbent.mesh.built)
    serves_all = np.isin(mesh.island, mesh.island[mesh.built]).all()
    if serves_all and shortest_forest(mesh).flow_mbps < incumbent.value:
        optimise(own := ForestIncumbent(mesh), run, turns=1)
        if own.solution:
            incumbent.offer(own.solution)


def _anneal_in_turn(incumbent: ForestIncumbent, run: Run, steps: int) -> bool:
    """From the best forest while that pays, and otherwise afresh. Returns whether it paid to the end."""
    gaining = True
    for _ in range(_ANNEALINGS_PER_TURN):
        before, known = incumbent.value, incumbent.solution or incumbent.closest
        start = known.on(incumbent.mesh) if known and gaining else shortest_forest(incumbent.mesh)
        anneal(start, incumbent, run, steps)
        gaining = incumbent.value < before * (1 - _LEAST_GAIN)
    return gaining


def _prove_in_turn(incumbent: ForestIncumbent, run: Run, most_nodes: int) -> None:
    solve_exactly(incumbent, run.phase(1.0 if incumbent.for_flow else 0.6), most_nodes)
    while not (incumbent.for_flow or incumbent.settled or run.expired) and incumbent.solution:
        floor = incumbent.bound
        reach_or_rule_out(
            incumbent, (floor + min(incumbent.value, incumbent.mesh.highest_peak)) / 2, run, most_nodes
        )
        if incumbent.bound <= floor * (1 + _LEAST_GAIN):
            return


def approach(incumbent: ForestIncumbent, run: Run) -> None:
    """Where no forest is valid, look briefly for the one that comes closest."""
    for _ in range(_ANNEALINGS_PER_TURN):
        if closest := incumbent.closest:
            anneal(
                closest.on(incumbent.mesh.with_gateways(closest.gateways)), incumbent, run, _STEPS_PER_TURN
            )


def tie_break(incumbent: ForestIncumbent) -> ForestIncumbent | None:
    """The second aim of `headroom`, as a problem of `flow`: the least flow at the best peak."""
    if incumbent.for_flow or incumbent.solution is None:
        return None
    ties = ForestIncumbent(incumbent.mesh.held_to(incumbent.value))
    ties.offer(incumbent.solution.on(ties.mesh))
    return ties


def settle_tie(incumbent: ForestIncumbent, ties: ForestIncumbent) -> None:
    if ties.solution:
        incumbent.offer(ties.solution.on(incumbent.mesh))
