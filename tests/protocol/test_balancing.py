"""Which forest the agents build, and when they change it."""

import pytest

from fairmesh import load_network
from fairmesh.planners.forest import plan_forest
from fairmesh_agent.protocol.attach.states import State
from fairmesh_agent.protocol.base.settings import Guidance
from fairmesh_agent.protocol.search import tuning
from fairmesh_agent.protocol.wire.messages import Phase
from fairmesh_lab.simulator import SimulatedMesh
from tests.data import case, community_file
from tests.protocol.meshes import LADDER, gateway_of, network, note_on, outage_s, settle, settled, shares


@pytest.mark.parametrize("seed", range(3))
def test_two_routers_split_between_two_gateways(seed):
    mesh = settled(case("diamond"), seed=seed)
    assert {gateway_of(mesh, "a"), gateway_of(mesh, "b")} == {"g1", "g2"}


@pytest.mark.parametrize("seed", range(2))
def test_the_grid_gets_near_its_optimum_and_every_router_knows_how_near(seed):
    mesh = settled(case("grid25"), seed=seed)
    level = mesh.forest().service_level
    assert level >= 0.95 * 0.952
    for name in mesh.nodes:
        status = mesh.status(name)
        assert status.service_level == pytest.approx(level)
        assert 0.952 <= status.bound <= 1.15 * 0.96
        assert status.gap == pytest.approx(status.bound / level - 1, abs=1e-6)


@pytest.mark.parametrize("traffic", [False, True])
def test_the_search_tries_a_fuller_path_without_touching_a_route(traffic):
    links = {"gw1-a": {"capacity_mbps": 10}, "a-gw2": {"capacity_mbps": 7.5}}
    mesh = SimulatedMesh(network("gw1-a-gw2", nodes={"a": {"demand_mbps": 5}}, links=links), traffic=traffic)
    mesh.run_for(5)
    changes, tried = mesh.parent_changes, set()
    shadow = mesh.nodes["a"].router.shadow.tree
    mesh.run_until_settled(watch=lambda: tried.add(shadow.parent and shadow.parent.node_id))
    assert tried >= {"gw1", "gw2"}
    assert (gateway_of(mesh, "a"), mesh.parent_changes) == ("gw1", changes)


def planned_then_left_alone(parents, seed):
    """With `a` on gw1 and `b` on gw2 the level is 1.2. Swapped it is 1.6, and either lone move lowers it."""
    nodes = {"a": {"demand_mbps": 5}, "b": {"demand_mbps": 3}}
    nodes |= {"gw1": {"uplink_mbps": 6, "demand_mbps": 0}, "gw2": {"uplink_mbps": 8, "demand_mbps": 0}}
    mesh = SimulatedMesh(network("gw1-a-gw2-b-gw1", capacity_mbps=100, nodes=nodes), seed=seed)
    mesh.run_for(2)
    for name, parent in parents.items():
        mesh.guide(name, Guidance(parent))
    settle(mesh)
    for name in parents:
        mesh.guide(name, Guidance())
    assert mesh.run_until(lambda: mesh.status("a").rounds_running, 60, step_s=0.5) is not None
    return mesh, lambda: mesh.nodes["a"].router.search.start.round


@pytest.mark.parametrize("seed", range(2))
def test_a_search_that_beats_lone_moves_commits_on_the_way_and_goes_on(seed):
    mesh, rounds = planned_then_left_alone({"a": "gw1", "b": "gw2"}, seed)
    assert mesh.run_until(lambda: (gateway_of(mesh, "a"), gateway_of(mesh, "b")) == ("gw2", "gw1"), 300, 0.5)
    assert 60 <= rounds() < 70
    changes = mesh.parent_changes
    settle(mesh)
    assert rounds() > 150
    assert (mesh.forest().service_level, mesh.parent_changes) == (pytest.approx(1.6), changes)


def test_a_search_that_finds_nothing_better_ends_soon():
    mesh, rounds = planned_then_left_alone({"a": "gw2", "b": "gw1"}, seed=0)
    settle(mesh)
    assert rounds() < 40
    assert mesh.forest().service_level == pytest.approx(1.6)


def test_a_committed_forest_is_measured_again_once_its_routers_are_free_to_move(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_SEARCH_ROUNDS", 25)
    mesh, _ = planned_then_left_alone({"a": "gw1", "b": "gw2"}, seed=0)
    phases, search = {}, mesh.nodes["a"].router.search
    while search.round:
        phases[search.start.round] = search.start.phase
        mesh.run_for(0.1)
    assert list(phases.values())[-3:] == [Phase.COMMIT, Phase.SETTLE, Phase.SETTLE]


def test_a_real_mesh_gets_near_its_optimum():
    mesh = settled(load_network(community_file("real/bremen-33.json")))
    assert mesh.forest().service_level >= 0.95 * 3.2


@pytest.mark.parametrize("elsewhere_mbps", [20, 0.05])
def test_three_fast_hops_beat_one_very_slow_hop(elsewhere_mbps):
    links = {"a-gw": {"capacity_mbps": 1}, "gw-far": {"capacity_mbps": elsewhere_mbps}}
    mesh = settled(
        network("a-gw-far", "a-b-c-gw", capacity_mbps=100, links=links, nodes={"a": {"demand_mbps": 0.1}})
    )
    assert mesh.path("a") == ["a", "b", "c", "gw"]


def test_an_idle_gateway_behind_a_bad_link_does_not_win():
    nodes = {"gw1": {"uplink_mbps": 20, "demand_mbps": 8}, "gw2": {"uplink_mbps": 100, "demand_mbps": 0}}
    mesh = settled(network("gw1-a-gw2", nodes=nodes, links={"a-gw2": {"capacity_mbps": 1.5, "loss": 0.7}}))
    assert gateway_of(mesh, "a") == "gw1"


def test_measured_loss_reduces_a_raw_rate():
    mesh = SimulatedMesh(network("a-gw", "a-b-gw", links={"a-gw": {"loss": 0.7}}), raw_rates=True)
    mesh.run_for(300)
    assert mesh.path("a") == ["a", "b", "gw"]
    (direct,) = [n for n in mesh.status("a").neighbours if n.node_id == "gw"]
    assert direct.capacity_mbps < 20 * 0.3


def test_over_capacity_everyone_is_still_admitted():
    mesh = settled(network("gw-a-b-c", capacity_mbps=0.5))
    assert mesh.offline() == []
    assert mesh.status("c").path_utilisation == pytest.approx(6)


def test_neighbours_on_one_radio_share_its_airtime():
    chains = [f"gw1-{name}-gw2" for name in "abcd"]
    links = {f"gw1-{name}": {"source_radio": "wlan0", "capacity_mbps": 10} for name in "abcd"}
    net = network(*chains, capacity_mbps=4, links=links)
    mesh = settled(net)
    optimum = plan_forest(net).objective
    assert mesh.forest().service_level == pytest.approx(optimum)
    assert mesh.status("a").bound >= optimum
    assert sum(gateway_of(mesh, name) == "gw1" for name in "abcd") <= 2


def test_a_hop_limit_outranks_balance_but_cuts_nobody_off():
    links = {"a-gw": {"capacity_mbps": 1}}
    mesh = settled(network("a-gw", "a-b-c-gw", "c-d-e", links=links, forest={"max_hops": 2}))
    assert mesh.path("a") == ["a", "gw"]
    assert mesh.is_online("e")


def test_a_deep_chain_attaches():
    mesh = SimulatedMesh(network("gw-" + "-".join(f"r{n}" for n in range(60))))
    assert mesh.run_until(lambda: mesh.is_online("r59"), limit_s=30, step_s=0.5) is not None


# Operators and plans.


def test_a_pinned_gateway_is_used_while_it_can_be_reached():
    mesh = settled(LADDER)
    mesh.configure("a", pin_gateway="gw2")
    settle(mesh)
    assert gateway_of(mesh, "a") == "gw2"

    mesh.cut_uplink("gw2")
    settle(mesh)
    assert gateway_of(mesh, "a") == "gw1"


def test_a_forbidden_gateway_is_never_used():
    mesh = settled(LADDER)
    mesh.configure("a", forbid_gateways=frozenset({"gw1"}))
    settle(mesh)
    assert gateway_of(mesh, "a") == "gw2"

    mesh.cut_uplink("gw2")
    mesh.run_for(20)
    assert mesh.path("a") is None
    assert note_on(mesh, "a", "gw1") == "its gateway is forbidden"


RELAY = network("leaf-relay-gw1", "relay-far-gw2")


def test_a_leaf_behind_a_relay_never_uses_a_gateway_that_it_forbids():
    mesh = settled(RELAY, traffic=True)
    assert gateway_of(mesh, "leaf") == "gw1"
    used = set()
    mesh.configure("leaf", forbid_gateways=frozenset({"gw1"}))
    mesh.run_for(0.05)
    mesh.route_watchers.append(lambda: used.update((mesh.path("leaf") or [])[-1:]))
    assert mesh.path("leaf") is None
    settle(mesh)
    assert used == {"gw2"}


def test_a_leaf_behind_a_relay_gets_its_pinned_gateway_and_returns_to_it():
    mesh = settled(RELAY, traffic=True)
    mesh.configure("leaf", pin_gateway="gw2")
    for uplink, gateway in (("up", "gw2"), ("down", "gw1"), ("up", "gw2")):
        mesh.set_uplink("gw2", uplink)
        settle(mesh)
        assert (gateway_of(mesh, "leaf"), shares(mesh, "leaf")) == (gateway, {gateway})


def test_two_leaves_of_one_relay_get_different_pinned_gateways():
    mesh = settled(network("one-relay-gw1", "two-relay-gw2"))
    mesh.configure("one", pin_gateway="gw1")
    mesh.configure("two", pin_gateway="gw2")
    settle(mesh)
    assert [shares(mesh, name) for name in ("one", "two")] == [{"gw1"}, {"gw2"}]


def test_the_default_route_waits_for_the_confirmation_however_long_it_takes():
    mesh = settled(network("gw-left-mover", "gw-right-mover"))
    old = mesh.path("mover")[1]
    new = ({"left", "right"} - {old}).pop()
    mesh.guide("mover", Guidance(parent=new))
    assert mesh.run_until(lambda: mesh.nodes["mover"].router.live.state is State.CONFIRMING, 5, 0.001)
    mesh.pause_agent("gw", 7)
    assert outage_s(mesh, "mover", 6.5) == 0
    assert mesh.path("mover")[1] == old
    settle(mesh)
    assert mesh.path("mover")[1] == new


def test_a_plan_that_turns_a_branch_round_loses_no_packet():
    mesh = settled(network("gw1-a-b-c-gw2"))
    for name, parent in {"gw1": "a", "a": "b", "b": "c", "c": "gw2"}.items():
        mesh.guide(name, Guidance(parent=parent, gateway=False))

    for _ in range(2000):
        mesh.run_for(0.005)
        assert mesh.offline() == []
    assert mesh.path("gw1") == ["gw1", "a", "b", "c", "gw2"]

    mesh.cut_router("gw2")
    settle(mesh)
    assert mesh.path("c") == ["c", "b", "a", "gw1"], "a planned parent that dies is replaced"


def test_a_move_within_a_tree_loses_no_packet():
    mesh = settled(network("gw-top-left-mover-leaf", "top-right-mover"))
    other = ({"left", "right"} - set(mesh.path("mover"))).pop()
    mesh.guide("mover", Guidance(parent=other))
    assert outage_s(mesh, "leaf", 8) == 0
    assert mesh.path("leaf") == ["leaf", "mover", other, "top", "gw"]
    assert mesh.status(({"left", "right"} - {other}).pop()).routes == {}


# The paper's objective.


def test_flow_is_fair_and_near_its_bound():
    mesh = settled(case("forest-flow-grid49"))
    forest, status = mesh.forest(), mesh.status("n1")
    assert min(forest.branch_fairness, forest.gateway_fairness) >= 0.9
    assert status.bound <= 377 <= forest.total_flow_mbps
    assert status.gap < 0.05


def test_where_fairness_cannot_be_met_everyone_is_routed_and_status_says_so():
    mesh = settled(network("small-gw-a-b-c-d", forest={"objective": "flow"}))
    assert mesh.offline() == []
    assert mesh.status("d").gap is None
    assert "fairness of 0.90 is not met among a gateway's branches" in mesh.status("d").problems[0]
