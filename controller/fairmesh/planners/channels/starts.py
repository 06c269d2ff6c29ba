"""Forests with channels that need no search."""

from contextlib import suppress

import numpy as np

from fairmesh.errors import InputError
from fairmesh.network.model import Network
from fairmesh.network.routes import given_parents
from fairmesh.planners.channels.mesh import Choices
from fairmesh.planners.forest.air import NO_RADIO
from fairmesh.planners.forest.mesh import Mask, Mesh
from fairmesh.planners.forest.routing import Routing, least_hops, roomiest_forest, shortest_forest


def todays_forests(choices: Choices, network: Network) -> list[Routing]:
    """On the present channels, if those are allowed and join everyone: quick ones, and the given routes."""
    is_tuned = [radio is None or radio[1] in radio[0].today.values() for radio in choices.radios]
    today = _tuned_to(choices.mesh, np.array(is_tuned))
    if np.isinf(least_hops(today)).any():
        return []
    forests = [shortest_forest(today, today.metric), roomiest_forest(today)]
    with suppress(InputError):
        parents = given_parents(network)
        names = [*today.ids, None]
        is_given = [parents.get(names[v]) == names[u] for v, u in zip(today.tail, today.head, strict=True)]
        if np.isfinite(least_hops(given := today.keeping(np.array(is_given)))).all():
            forests.append(roomiest_forest(given))
            is_as_listed = _as_listed(choices, given, network)
            if np.isfinite(least_hops(listed := given.keeping(is_as_listed))).all():
                forests.append(roomiest_forest(listed))
    return [forest.on(choices.mesh) for forest in forests]


def _as_listed(choices: Choices, mesh: Mesh, network: Network) -> Mask:
    """Two routers may share several channels, while the file has their link on one of them."""
    listed = {(*ends, links[0].medium.channel) for ends, links in network.live_arcs().items()}
    names, radios = [*mesh.ids, None], (choices.radios[radio] for radio in mesh.radios[:, 0])
    arcs = zip(mesh.tail, mesh.head, radios, strict=True)
    return np.array([radio is None or (names[v], names[u], radio[1]) in listed for v, u, radio in arcs])


def coloured(choices: Choices, forest: Routing) -> Routing:
    """The same links, each in turn on the quietest channel that its parent can still offer."""
    mesh, shares = choices.mesh, choices.mesh.shares
    group, spare = mesh.air.group, mesh.air.group_size.copy()
    busy, in_use = np.zeros(mesh.radio_count), np.zeros(mesh.radio_count, dtype=bool)
    arcs = forest.arc.copy()
    for router in np.lexsort((-forest.load_mbps, forest.hops)).tolist():
        ends = {arc: mesh.radios[arc] for arc in choices.arcs_like(arcs[router])}
        possible = [arc for arc, (_, far) in ends.items() if in_use[far] or spare[group[far]]]
        arc = arcs[router] = min(possible, key=lambda arc: busy[ends[arc]].sum())
        spare[group[ends[arc]]] -= ~in_use[ends[arc]]
        in_use[ends[arc]] = True
        row = slice(*shares.indptr[arc : arc + 2])
        busy[shares.indices[row]] += shares.data[row] * forest.load_mbps[router] * mesh.airtime_per_mbps[arc]
    return Routing(mesh, arcs)


def at_random(choices: Choices, rng: np.random.Generator) -> Routing:
    """Shortest paths over channels drawn at random. A router that would be cut off takes its parent's."""
    mesh, group = choices.mesh, choices.mesh.air.group
    order = np.lexsort((rng.random(len(group)), group))
    is_tuned = np.empty(len(group), dtype=bool)
    is_tuned[order] = np.arange(len(group)) - np.searchsorted(group, group) < mesh.air.group_size[group]
    forest = shortest_forest(mesh, mesh.metric)
    for router in np.argsort(forest.hops, kind="stable"):
        near, far = mesh.radios[choices.arcs_like(forest.arc[router])].T
        if not (is_tuned[near] & is_tuned[far]).any():
            is_tuned[rng.choice(near[is_tuned[near]])] = False
            is_tuned[rng.choice(near[is_tuned[far]])] = True
    tuned = _tuned_to(mesh, is_tuned)
    # Among equal paths, and so among the channels that two routers share, chance decides.
    return shortest_forest(tuned, tuned.metric * (1 + 1e-9 * rng.random(len(tuned.tail)))).on(mesh)


def _tuned_to(mesh: Mesh, is_tuned: Mask) -> Mesh:
    return mesh.keeping((is_tuned[mesh.radios] | (mesh.radios == NO_RADIO)).all(axis=1))
