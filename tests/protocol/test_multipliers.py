"""The distributed rounds compute what a central one would, and never report a bound that is not one."""

from itertools import product
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairmesh.network import Network
from fairmesh.network.generators import generate_mesh
from fairmesh.planners.forest import assess, splittable_service_level
from fairmesh_agent.protocol.episodes import Episodes
from fairmesh_agent.protocol.leader import Leader
from fairmesh_agent.protocol.round import Round
from fairmesh_agent.protocol.steering import UPLINK
from fairmesh_lab.simulator import Conditions, SimulatedMesh
from tests.data import case
from tests.protocol import central
from tests.protocol.meshes import network, settle, settled
from tests.protocol.test_chaos import wreak_havoc


def spy(monkeypatch, owner, name, after):
    """Call `after(self, result)` whenever the method has run."""
    original = getattr(owner, name)

    def watched(self, *arguments):
        result = original(self, *arguments)
        after(self, result)
        return result

    monkeypatch.setattr(owner, name, watched)


def record_rounds(monkeypatch, net):
    """Each round's verdict, the leader's best fair flow, and the prices that every owner then held."""
    verdicts, prices = [], {}

    def note_prices(episodes, _):
        names = {n.link_tag: n.node_id for n in episodes._links.neighbours.values()}
        names |= {n.tag: n.node_id for n in episodes._links.neighbours.values()}
        me, held = episodes._context.settings.node_id, prices.setdefault(episodes.verdict.round, {})
        held |= {
            (me, None if key == UPLINK else names[key]): p for key, p in episodes.prices.resources.items()
        }
        held |= {("branch", names[tag], me): price for tag, price in episodes.prices.branches.items()}
        held["gateway", me] = episodes.prices.gateway

    spy(
        monkeypatch, Leader, "conclude", lambda it, v: verdicts.append((v, it._is_feasible() and it._best[2]))
    )
    spy(monkeypatch, Episodes, "_adopt", note_prices)
    settled(net)
    assert {verdict.episode for verdict, _ in verdicts} == {1}
    assert len(verdicts) >= 10
    return [(verdict, best_flow, prices[verdict.round]) for verdict, best_flow in verdicts]


@pytest.mark.parametrize(
    "net", [case("grid25"), generate_mesh("hexagonal", 12, gateways=2, seed=3, uplink_mbps=25)]
)
def test_headroom_prices_and_bound_equal_the_central_ones_round_by_round(monkeypatch, net):
    method = central.Headroom(net)
    for verdict, _, prices in record_rounds(monkeypatch, net):
        method.round(verdict.round - 1, verdict.standing.peak)
        assert verdict.bound == pytest.approx(method.bound, rel=1e-5)
        assert {arc: prices[arc] for arc in method.prices} == pytest.approx(method.prices, rel=1e-5)


def test_flow_prices_and_bound_equal_the_central_ones_round_by_round(monkeypatch):
    net = generate_mesh("grid", 16, gateways=2, seed=5, capacity_mbps=None)
    net = net.model_copy(update={"properties": {"forest": {"objective": "flow"}}})
    method, priced = central.Flow(net, 0.9), False
    for verdict, best_flow, prices in record_rounds(monkeypatch, net)[:25]:
        method.round(verdict.round - 1, best_flow or 1.05 * verdict.standing.flow_mbps)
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
def test_no_bound_is_invalid_for_its_state_under_loss_reboots_and_partitions(monkeypatch, seed):
    views, checked = {}, []

    def note_view(this, _):
        uplink = this.census.uplink_per_mbps
        views.setdefault(this.key, {})[this._context.tag] = {
            "properties": {"demand_mbps": this.census.demand_mbps, "gateway": uplink is not None}
            | ({"uplink_mbps": 1 / uplink} if uplink else {}),
            "links": {n.tag: n.capacity_mbps for n in this._links.neighbours.values()},
        }

    def check(episodes):
        key, tag = episodes.round.key, episodes._context.tag
        conclude(episodes)
        if episodes.verdict.bound is not None and (episodes.round is None or episodes.round.key != key):
            assert episodes.verdict.bound >= splittable_service_level(state_of(views[key], tag)) * (1 - 1e-7)
            checked.append(key)

    conclude = Episodes._conclude
    spy(monkeypatch, Round, "_own_sums", note_view)
    monkeypatch.setattr(Episodes, "_conclude", lambda episodes: episodes.round and check(episodes))
    net = generate_mesh("hexagonal", 8, gateways=2, seed=seed, uplink_mbps=30)
    mesh = SimulatedMesh(net, seed=seed, conditions=Conditions(loss=0.2, jitter_s=0.02, duplication=0.1))
    mesh.run_for(15)
    wreak_havoc(mesh, Random(seed), events=20)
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


def test_a_round_with_a_missing_report_gives_no_bound(monkeypatch):
    mesh = SimulatedMesh(network("gw-a-b-c"))
    report = Round._report
    monkeypatch.setattr(
        Round, "_report", lambda it, *a: it._context.settings.node_id == "c" or report(it, *a)
    )
    bounds = set()
    for _ in range(120):
        mesh.run_for(1)
        bounds.add(mesh.status("gw").bound)
    assert bounds == {None}
    assert mesh.offline() == []


def test_rounds_go_on_when_the_leader_dies():
    mesh = SimulatedMesh(network("gw1-a-b-gw2", "a-c-b"))
    mesh.run_for(5)
    (leader,) = [name for name, node in mesh.nodes.items() if node.router.episodes._leader]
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
