"""The distributed rounds compute what a central one would, and never report a bound that is not one."""

from itertools import product
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairmesh.network import Network
from fairmesh.network.generators import generate_mesh
from fairmesh.planners.forest import assess, splittable_service_level
from fairmesh_agent.protocol.forest.rules import UPLINK
from fairmesh_agent.protocol.wire import codec
from fairmesh_agent.protocol.wire.messages import Phase, Report
from fairmesh_lab.simulator import Conditions, SimulatedMesh
from fairmesh_lab.simulator.faults import Faults
from tests.data import case
from tests.protocol import central
from tests.protocol.meshes import network, settle, settled


def watch(mesh, look):
    """Call `look(router)` after each event at each router."""
    for node in mesh.nodes.values():

        def apply(effects, node=node, carry_out=node.apply):
            carry_out(effects)
            if node.router:
                look(node.router)

        node.apply = apply


def record_rounds(net):
    """Each round's start, the leader's best fair flow, and the prices that every owner then held."""
    mesh, starts, prices = SimulatedMesh(net), {}, {}

    def look(router):
        search, me = router.search, router.context.settings.node_id
        if search.start is None or search.start.phase is Phase.DONE:
            return
        names = {key: n.node_id for n in router.neighbours.sessions() for key in (n.link_id, n.router_id)}
        held = prices.setdefault(search.start[:3], {})
        held |= {(me, None if key == UPLINK else names[key]): p for key, p in search.prices.resources.items()}
        held |= {("branch", names[key], me): price for key, price in search.prices.branches.items()}
        held["gateway", me] = search.prices.gateway
        if search.leader and search.start.step:
            starts.setdefault(search.start[:3], (search.start, search.leader.fair_flow_mbps))

    watch(mesh, look)
    settle(mesh)
    assert {key[0] for key in starts} == {1}
    assert len(starts) >= 10
    return [(start, best_flow, prices[key]) for key, (start, best_flow) in starts.items()]


@pytest.mark.parametrize(
    "net", [case("grid25"), generate_mesh("hexagonal", 12, gateways=2, seed=3, uplink_mbps=25)]
)
def test_headroom_prices_and_bound_equal_the_central_ones_round_by_round(net):
    method = central.Headroom(net)
    for verdict, _, prices in record_rounds(net):
        method.round(verdict.round - 1, (verdict.shadow or verdict.live).peak)
        assert verdict.bound == pytest.approx(method.bound, rel=1e-5)
        assert {arc: prices[arc] for arc in method.prices} == pytest.approx(method.prices, rel=1e-5)


def test_flow_prices_and_bound_equal_the_central_ones_round_by_round():
    net = generate_mesh("grid", 16, gateways=2, seed=5, capacity_mbps=None)
    net = net.model_copy(update={"properties": {"forest": {"objective": "flow"}}})
    method, priced = central.Flow(net, 0.9), False
    for verdict, best_flow, prices in record_rounds(net)[:25]:
        method.round(verdict.round - 1, best_flow or 1.05 * (verdict.shadow or verdict.live).flow_mbps)
        assert verdict.bound == pytest.approx(method.bound, rel=1e-5)
        assert {arc: prices["branch", *arc] for arc in method.branches} == pytest.approx(
            method.branches, abs=1e-5
        )
        assert {g: prices["gateway", g] for g in net.gateways} == pytest.approx(
            method.gateway_prices, abs=1e-5
        )
        priced |= any(method.branches.values())
    assert priced


def state_of(views, leader_tag):
    """The mesh as the routers joined to the leader saw it when they reported."""
    tags, frontier = {leader_tag}, [leader_tag]
    while frontier:
        for tag in views[frontier.pop()]["links"].keys() - tags:
            tags.add(tag)
            frontier.append(tag)
    nodes = [{"id": tag, "properties": views[tag]["properties"]} for tag in tags]
    links = [
        {"source": tag, "target": other, "properties": {"capacity_mbps": capacity_mbps}}
        for tag in tags
        for other, capacity_mbps in views[tag]["links"].items()
    ]
    return Network.model_validate({"nodes": nodes, "links": links})


@pytest.mark.parametrize("seed", range(4))
def test_no_bound_is_invalid_for_its_state_under_loss_reboots_and_partitions(seed):
    views, reported, checked = {}, {}, set()

    def look(router):
        search, router_id = router.search, router.context.router_id
        if search.round and search.round.usage and search.round.usage is not reported.get(router_id):
            reported[router_id] = search.round.usage
            uplink = search.round.snapshot.uplink_per_mbps
            views.setdefault(search.start[:3], {})[router_id] = {
                "properties": {
                    "demand_mbps": search.round.snapshot.demand_mbps,
                    "gateway": uplink is not None,
                }
                | ({"uplink_mbps": 1 / uplink} if uplink else {}),
                "links": {n.router_id: n.link.capacity_mbps for n in router.neighbours.sessions()},
            }
        if search.leader and search.start.bound is not None and search.start[:3] not in checked:
            concluded = views[*search.start[:2], search.start.round - 1]
            assert search.start.bound >= splittable_service_level(state_of(concluded, router_id)) * (1 - 1e-7)
            checked.add(search.start[:3])

    net = generate_mesh("hexagonal", 8, gateways=2, seed=seed, uplink_mbps=30)
    mesh = SimulatedMesh(net, seed=seed, conditions=Conditions(loss=0.2, jitter_s=0.02, duplication=0.1))
    watch(mesh, look)
    mesh.run_for(15)
    for batch in range(4):
        Faults(mesh, Random(10 * seed + batch)).play(4)
        mesh.run_for(8)
    settle(mesh)
    assert len(checked) > 10


def least_fair_flow(net):
    """By brute force; None if no forest is fair and fits."""
    graph, routers = net.graph(), [node.id for node in net.nodes if not node.properties.gateway]
    flows = []
    for parents in product(*(graph[router] for router in routers)):
        forest = assess(net, dict(zip(routers, parents, strict=True)))
        fair = not forest.unreachable and min(forest.branch_fairness, forest.gateway_fairness) >= 0.7
        if fair and forest.service_level >= 1:
            flows.append(forest.total_flow_mbps)
    return min(flows, default=None)


@settings(max_examples=6)
@given(seed=st.integers(0, 1000), capacity_mbps=st.sampled_from([6, 100]))
def test_the_flow_bound_never_passes_the_optimum(seed, capacity_mbps):
    net = generate_mesh("grid", 8, gateways=2, seed=seed, capacity_mbps=capacity_mbps)
    net = net.model_copy(update={"properties": {"forest": {"objective": "flow", "fairness": 0.7}}})
    bound, optimum = settled(net, seed=seed).status("n1").bound, least_fair_flow(net)
    assert bound is not None
    assert optimum is None or bound <= optimum


def test_a_round_with_a_missing_report_gives_no_bound():
    mesh = SimulatedMesh(network("gw-a-b-c"))
    deliver = mesh.deliver

    def without_reports_of_c(arc, packet, multicast):
        if arc.sender != "c" or Report not in map(type, codec.decode(packet[13:-16])):
            deliver(arc, packet, multicast)

    mesh.deliver = without_reports_of_c
    bounds = set()
    for _ in range(120):
        mesh.run_for(1)
        bounds.add(mesh.status("gw").bound)
    assert bounds == {None}
    assert mesh.is_online("b")


def test_rounds_go_on_when_the_leader_dies():
    mesh = SimulatedMesh(network("gw1-a-b-gw2", "a-c-b"))
    mesh.run_for(5)
    (leader,) = [name for name, node in mesh.nodes.items() if node.router.search.leader]
    mesh.cut_router(leader)
    settle(mesh)
    assert mesh.status("c").bound == pytest.approx(20 / 3, rel=0.01)


def test_rounds_fall_silent_and_keep_to_their_budget():
    mesh = SimulatedMesh(case("grid25"))
    segments = [segment for node in mesh.nodes.values() for segment in node.segments.values()]
    busiest = 0
    while mesh.now < 10 or mesh.status("n0").rounds_running:
        before = [segment.sent_bytes for segment in segments]
        mesh.run_for(10)
        busiest = max(busiest, *(s.sent_bytes - sent for s, sent in zip(segments, before, strict=True)))
    assert busiest / 10 < 2000

    settle(mesh)
    rounds, sent = mesh.count("rounds"), mesh.control_bytes
    mesh.run_for(120)
    assert mesh.count("rounds") == rounds
    assert (mesh.control_bytes - sent) / 120 / 25 < 207, "what babeld sends on this mesh"


def test_with_prices_off_there_is_balance_but_no_bound():
    mesh = settled(case("diamond"), prices=False)
    assert mesh.status("a").bound is None
    assert mesh.forest().service_level == 5
