"""Any router reaches any other."""

from ipaddress import ip_network

import pytest

from fairmesh.network.generators import generate_mesh
from fairmesh_agent.protocol.describe import mesh_routes
from fairmesh_lab.simulator import SimulatedMesh
from tests.protocol.meshes import network, outage_s, settle, settled

RING = network("a-b-c-d-e-a", "c-gw")
SHARED = ip_network("10.53.0.1/32")


def way(mesh, name, other):
    prefix = mesh.nodes[other].settings.announce[0] if other in mesh.nodes else ip_network(other)
    journey = mesh.forwarding.trace(name, prefix)
    return "-".join(journey.routers) if journey.ending == "arrived" else None


def test_all_pairs_reach_each_other_and_still_do_without_any_uplink():
    mesh = SimulatedMesh(generate_mesh("hexagonal", 16, gateways=3, seed=1))
    mesh.run_for(5)
    assert mesh.unreachable_pairs() == []
    for gateway in mesh.network.gateways:
        mesh.cut_uplink(gateway)
    for _ in range(30):
        mesh.run_for(1)
        assert mesh.unreachable_pairs() == []
    assert mesh.loops_seen == []


@pytest.mark.parametrize("trouble", [{"capacity_mbps": 2}, {"loss": 0.6}])
def test_a_slow_or_lossy_link_is_gone_round(trouble):
    mesh = SimulatedMesh(network("a-b", "a-c-b", links={"a-b": trouble}))
    mesh.run_for(120)
    assert (way(mesh, "a", "b"), way(mesh, "b", "a")) == ("a-c-b", "b-c-a")


def test_a_prefix_from_several_routers_goes_to_the_nearest_and_each_knows_that_it_is_shared():
    mesh = settled(network("one-a-b-gw-c-d-two"))
    for name in ("one", "two"):
        mesh.configure(name, announce=(*mesh.nodes[name].settings.announce, SHARED))
    mesh.run_for(2)
    assert (way(mesh, "b", str(SHARED)), way(mesh, "c", str(SHARED))) == ("b-a-one", "c-d-two")
    assert [mesh.nodes[name].router.anycast for name in ("one", "two")] == [{SHARED}, {SHARED}]
    assert mesh.status("gw").problems == []

    mesh.cut_link("one", "a", "carrier")
    mesh.run_for(1)
    assert way(mesh, "a", str(SHARED)) == "a-b-gw-c-d-two"
    assert mesh.nodes["two"].router.anycast == set()
    assert mesh.loops_seen == []


def test_a_route_knows_its_narrowest_link():
    mesh = SimulatedMesh(network("a-b-c-d"))
    mesh.medium.segments["c"][mesh.medium.arcs["c", "b"].hop.interface].mtu = 1420
    mesh.run_for(5)
    prefixes = {name: node.settings.announce[0] for name, node in mesh.nodes.items()}
    assert [mesh.nodes["a"].route_mtus[prefixes[name]] for name in "bcd"] == [None, 1420, 1420]
    assert mesh.nodes["d"].route_mtus[prefixes["a"]] == 1420


def test_another_protocols_routes_are_announced_through_the_filter():
    mesh = settled(RING)
    border, district = mesh.nodes["a"], ip_network("10.7.0.0/16")
    border.apply(border.router.redistribute([district, ip_network("0.0.0.0/0")], border.now))
    mesh.run_for(1)
    learned = {route.prefix: route.origin for route in mesh_routes(mesh.nodes["gw"].router)}
    assert learned[str(district)] == "a"
    assert "0.0.0.0/0" not in learned

    border.apply(border.router.redistribute([], border.now))
    mesh.run_for(1)
    assert mesh.forwarding.routes[district]["gw"] == "unreachable"


@pytest.mark.parametrize("seed", range(4))
def test_old_and_new_agents_serve_everyone_and_are_upgraded_one_by_one(seed):
    net = generate_mesh("grid", 9, gateways=2, seed=seed)
    mesh = settled(net, seed=seed, traffic=True, released=[node.id for node in net.nodes])
    for name, node in mesh.nodes.items():
        node.is_released = False
        mesh.restart_agent(name)
        lost_s = dict.fromkeys(mesh.nodes, 0.0)
        for _ in range(400):
            mesh.run_for(0.05)
            for other in mesh.nodes:
                lost_s[other] += 0.05 * (not mesh.is_online(other))
        assert max(lost_s.values()) <= 1, f"upgrading {name}"
    settle(mesh)
    assert mesh.unreachable_pairs() == []


def test_an_old_router_may_move_just_after_its_gateway_was_upgraded():
    mesh = settled(network("gw-a-leaf-b-gw"), released=["gw", "leaf"])
    mesh.nodes["gw"].is_released = False
    mesh.restart_agent("gw")
    mesh.run_for(2)
    mesh.cut_link("leaf", mesh.path("leaf")[1], "carrier")
    assert outage_s(mesh, "leaf", 10) < 1
