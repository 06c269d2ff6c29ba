"""A forest as the compiled searches hold it, and the steps that change it.

Loads are whole numbers of a tiny unit, so that millions of moves leave no rounding error behind.
"""

import math
from typing import NamedTuple

import numpy as np

from fairmesh.planners.common.compiled import inner
from fairmesh.planners.common.run import Run
from fairmesh.planners.slots.layout import loads, parent_links
from fairmesh.planners.slots.mesh import NO_LINK, NO_PARENT, Floats, Indexes, Mesh, Records

_UNITS_IN_ALL = 2.0**44
_MODULUS = 2**31 - 1
_LEAST_MBPS = 1e-100
# Beyond this a need is hopeless anyway, and a dead link's would be infinite.
_MOST_NEED = 1e5

_NODE = np.dtype(
    [
        ("parent", np.intp),
        ("link", np.intp),
        ("first_link", np.intp),
        ("link_count", np.intp),
        ("load", np.int64),
        ("uplink_slots", np.float64),  # a unit of load fills this much of an uplink as large as the frame
        ("marked", np.bool_),
        ("is_site", np.bool_),
    ],
    align=True,
)
_LINK = np.dtype(
    [
        ("receiver", np.intp),
        ("slots", np.float64),  # for a unit of load
        ("least_power", np.float64),
        ("price", np.float64),  # how much of the mesh it silences, an average link being 1
    ],
    align=True,
)


class Forest(NamedTuple):
    nodes: Records
    links: Records
    frame_slots: int
    rng_state: Indexes

    @property
    def parent(self) -> Indexes:
        return np.array(self.nodes["parent"], dtype=np.intp)


def forest_of(mesh: Mesh, parent: Indexes, level: float, price: Floats, run: Run) -> Forest:
    """These routes, with needs counted for this service level."""
    unit_mbps = mesh.demand_mbps.sum() / _UNITS_IN_ALL
    nodes, links = np.zeros(mesh.size, _NODE), np.zeros(mesh.link_count, _LINK)
    routers, used = parent_links(mesh, parent)
    nodes["parent"], nodes["link"], nodes["marked"] = parent, NO_LINK, mesh.marked
    nodes["link"][routers], nodes["is_site"] = used, mesh.is_site
    nodes["first_link"], nodes["link_count"] = mesh.first_link[:-1], np.diff(mesh.first_link)
    nodes["load"] = loads(parent, np.ceil(mesh.demand_mbps / unit_mbps))
    nodes["uplink_slots"] = level * unit_mbps * mesh.slots / np.maximum(mesh.uplink_mbps, _LEAST_MBPS)
    links["slots"] = level * unit_mbps * mesh.slots / np.maximum(mesh.rate_mbps, _LEAST_MBPS)
    links["receiver"], links["least_power"], links["price"] = mesh.receiver, mesh.least_power, price
    return Forest(nodes, links, mesh.slots, new_rng_state(run))


def slots_by_link(forest: Forest) -> Floats:
    routers = forest.nodes[forest.nodes["link"] != NO_LINK]
    slots = np.zeros(len(forest.links))
    slots[routers["link"]] = np.ceil(routers["load"] * forest.links["slots"][routers["link"]])
    return np.minimum(slots, _MOST_NEED)


@inner
def need(forest: Forest, index: int) -> float:
    """A router's whole slots. For a gateway, how far its uplink is overloaded, in the same measure."""
    node = forest.nodes[index]
    if node["link"] != NO_LINK:
        slots = float(np.ceil(node["load"] * forest.links[node["link"]]["slots"]))
    else:
        excess = node["load"] * node["uplink_slots"] - forest.frame_slots
        slots = 1.0 + excess if excess > 0 else 0.0
    return slots if slots < _MOST_NEED else _MOST_NEED


@inner
def rehang(forest: Forest, index: int, link: int) -> None:
    """Move a node, with all behind it, to another link; without one, make it a gateway."""
    node = forest.nodes[index]
    hop = node["parent"]
    while hop != NO_PARENT:
        forest.nodes[hop]["load"] -= node["load"]
        hop = forest.nodes[hop]["parent"]
    node["link"] = link
    node["parent"] = hop = NO_PARENT if link == NO_LINK else forest.links[link]["receiver"]
    while hop != NO_PARENT:
        forest.nodes[hop]["load"] += node["load"]
        hop = forest.nodes[hop]["parent"]


@inner
def other_link(forest: Forest, index: int) -> int:
    """One of the node's links at random; none if that is its present one or would close a loop."""
    node = forest.nodes[index]
    link = int(node["first_link"] + pick(forest.rng_state, node["link_count"]))
    if node["link_count"] == 0 or link == node["link"]:
        return NO_LINK
    hop = forest.links[link]["receiver"]
    while hop != NO_PARENT:
        if hop == index:
            return NO_LINK
        hop = forest.nodes[hop]["parent"]
    return link


@inner
def chance(rng_state: Indexes) -> float:
    """Uniform above 0 and below 1, by Park and Miller's generator: the same compiled as in plain Python."""
    rng_state[0] = rng_state[0] * 48271 % _MODULUS
    return float(rng_state[0] / _MODULUS)


@inner
def pick(rng_state: Indexes, count: int) -> int:
    return int(chance(rng_state) * count)


@inner
def tolerated(rng_state: Indexes, temperature: float) -> float:
    """How much worse a move may make things and still be taken, by Metropolis's rule."""
    return -temperature * math.log(chance(rng_state))


def new_rng_state(run: Run) -> Indexes:
    return run.rng.integers(1, _MODULUS, size=1, dtype=np.intp)
