"""The methods that a user can name."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from fairmesh.errors import InputError
from fairmesh.network.model import Network
from fairmesh.network.names import router_names
from fairmesh.network.routes import given_parents
from fairmesh.planners.common.run import Run
from fairmesh.planners.forest import placement
from fairmesh.planners.forest.annealing import anneal
from fairmesh.planners.forest.auto import approach, auto, begin, settle_tie, tie_break
from fairmesh.planners.forest.enumeration import OpenSets
from fairmesh.planners.forest.glbr import glbr
from fairmesh.planners.forest.incumbent import ForestIncumbent
from fairmesh.planners.forest.median import relax_assignment
from fairmesh.planners.forest.mesh import Mask, Mesh, build_mesh
from fairmesh.planners.forest.milp import solve_exactly
from fairmesh.planners.forest.prices import relax_routing
from fairmesh.planners.forest.result import ForestPlan
from fairmesh.planners.forest.routing import Routing, least_hops, shortest_forest, within_hop_limit
from fairmesh.planners.forest.settings import ForestSettings
from fairmesh.planners.forest.siting import SiteSearch
from fairmesh.planners.forest.traffic import Traffic
from fairmesh.text import some_of

Search = Callable[[ForestIncumbent, Run], None]

_PRICE_ROUNDS_PER_ROUTER = 20
_MOST_PRICE_ROUNDS = 2_000
_REPAIR_STEPS = 200
_SITE_TRIES = 100


def _shortest(incumbent: ForestIncumbent, run: Run) -> None:
    mesh = incumbent.mesh.with_gateways(placement.wba(incumbent.mesh, run))
    incumbent.offer(within_hop_limit(shortest_forest(mesh, mesh.metric)))


def _glbr_after(place: Callable[[Mesh, Run], Mask]) -> Search:
    def search(incumbent: ForestIncumbent, run: Run) -> None:
        incumbent.offer(glbr(incumbent.mesh.with_gateways(place(incumbent.mesh, run.phase(0.5))), run))

    return search


def _lagrangean(incumbent: ForestIncumbent, run: Run) -> None:
    """WBA and GLBR give the first forest, prices the bound and more forests, and annealing repairs those."""
    mesh = incumbent.mesh
    _glbr_after(placement.wba)(incumbent, run.phase(0.3))
    if len(mesh.sites):
        begin(incumbent, run)
        sites = SiteSearch(incumbent)
        for gateways in [placement.wba(mesh, run), *relax_assignment(incumbent, run.phase(0.5))]:
            sites.consider(gateways, run)
        sites.explore(run, min(_SITE_TRIES, 4 * mesh.size))
        return
    relax_routing(incumbent, run.phase(0.6), min(_PRICE_ROUNDS_PER_ROUTER * mesh.size, _MOST_PRICE_ROUNDS))
    if start := incumbent.solution or incumbent.closest:
        anneal(start, incumbent, run, _REPAIR_STEPS)


def _milp(incumbent: ForestIncumbent, run: Run) -> None:
    begin(incumbent, run)
    if not incumbent.settled and (open_sets := OpenSets.if_few(incumbent)):
        open_sets.close(run)
    solve_exactly(incumbent, run)
    if incumbent.impossible:
        approach(incumbent, run)
    elif ties := tie_break(incumbent):
        solve_exactly(ties, run)
        settle_tie(incumbent, ties)


def _offer_given_routes(incumbent: ForestIncumbent, network: Network) -> None:
    """They are only a start, so routes that are no forest of this mesh are passed over."""
    with suppress(InputError):
        if parents := given_parents(network):
            traffic = Traffic(network, parents, network.gateways)
            if traffic.hops.keys() == set(incumbent.mesh.ids):
                incumbent.offer(Routing.of_names(incumbent.mesh, traffic.parents, {}))


def _method(search: Search) -> Callable[[Network, ForestSettings, Run], ForestPlan]:
    def method(network: Network, settings: ForestSettings, run: Run) -> ForestPlan:
        mesh = build_mesh(network, settings)
        incumbent = ForestIncumbent(mesh, run)
        names = router_names(network)
        if too_far := [
            names[mesh.ids[router]] for router in np.flatnonzero(least_hops(mesh) > mesh.hop_limit)
        ]:
            incumbent.impossible = (
                f"no gateway is within the hop limit of {mesh.hop_limit} for {some_of(too_far)}"
            )
            incumbent.closest = shortest_forest(mesh.with_gateways(placement.wba(mesh, run)))
        else:
            if search is auto:
                _offer_given_routes(incumbent, network)
            # Naming and verifying the result take about twice as long as reading the network did.
            search(incumbent, run.phase(most_s=max(run.remaining_s - 2 * run.elapsed_s, run.remaining_s / 2)))
        return incumbent.result(network)

    return method


METHODS = {
    "auto": _method(auto),
    "glbr": _method(_glbr_after(placement.wba)),
    "lagrangean": _method(_lagrangean),
    "milp": _method(_milp),
    "shortest": _method(_shortest),
    "lowest-id": _method(_glbr_after(placement.lowest_id)),
    "highest-degree": _method(_glbr_after(placement.highest_degree)),
}
