"""Small meshes to tell stories about."""

from ipaddress import ip_network
from itertools import pairwise

from fairmesh.network import Network
from fairmesh_agent.protocol.base.prefixes import covers
from fairmesh_lab.simulator import SimulatedMesh


def network(*chains, capacity_mbps=20.0, nodes=None, links=None, forest=None):
    """Routers linked along chains such as "school-tower-gw". A name that starts with "gw" is a gateway."""
    pairs = {tuple(sorted(pair)): pair for chain in chains for pair in pairwise(chain.split("-"))}
    names = dict.fromkeys(name for chain in chains for name in chain.split("-"))
    nodes, links = nodes or {}, links or {}
    return Network.model_validate(
        {
            "nodes": [
                {"id": name, "properties": {"gateway": name.startswith("gw"), **nodes.get(name, {})}}
                for name in names
            ],
            "links": [
                {
                    "source": a,
                    "target": b,
                    "properties": {"capacity_mbps": capacity_mbps, **links.get(f"{a}-{b}", {})},
                }
                for a, b in pairs.values()
            ],
            "properties": {"forest": forest or {}},
        }
    )


LADDER = network("gw1-a-b-gw2", "gw1-c-d-gw2", "a-c", "b-d", capacity_mbps=10)


def gateway_of(mesh, name):
    return mesh.path(name)[-1]


def settled(net, **options):
    mesh = SimulatedMesh(net, **options)
    settle(mesh)
    return mesh


def settle(mesh, limit_s=900):
    assert mesh.run_until_settled(limit_s) is not None, f"still busy; offline: {mesh.offline()}"
    assert mesh.loops_seen == []


def outage_s(mesh, name, seconds):
    """For how much of the coming time a router is offline."""
    steps = round(seconds / 0.005)
    offline = 0
    for _ in range(steps):
        offline += not mesh.is_online(name)
        mesh.run_for(0.005)
    return offline * 0.005


def note_on(mesh, name, neighbour):
    (note,) = [n.note for n in mesh.status(name).neighbours if n.node_id == neighbour]
    return note


def shares(mesh, name, source="0.0.0.0/0"):
    """The gateways that new connections from this source take."""
    rules = mesh.forwarding.exits[name].rules
    return set(next(rule for rule in rules if covers(rule.source, ip_network(source))).shares)
