"""What a user sees when links, routers and uplinks fail, and when they come back."""

import pytest

from fairmesh_agent.protocol.wire import envelope
from fairmesh_lab.simulator import Conditions, SimulatedMesh
from fairmesh_lab.simulator.traffic import Flow
from tests.data import case
from tests.protocol.meshes import network, note_on, outage_s, settle, settled

VILLAGE = network("school-tower-gw", "school-barn-mill-gw", "pupil-school")


def test_school_stays_online_when_its_relay_loses_power():
    mesh = settled(VILLAGE, traffic=True)
    assert mesh.path("school") == ["school", "tower", "gw"]

    mesh.cut_router("tower")

    assert outage_s(mesh, "pupil", 3) < 1
    assert mesh.path("pupil") == ["pupil", "school", "barn", "mill", "gw"]
    assert mesh.status("pupil").counters["requests"] == 1, "the orphan takes its subtree along"
    assert mesh.loops_seen == []


@pytest.mark.parametrize(("how", "most_s"), [("carrier", 0.2), ("silent", 1), ("one-way", 1), ("unicast", 1)])
@pytest.mark.parametrize("ends", [("school", "tower"), ("tower", "school")])
def test_a_failed_link_in_use_is_left_quickly(how, most_s, ends):
    mesh = settled(VILLAGE, traffic=True)
    mesh.cut_link(*ends, how)
    assert outage_s(mesh, "school", 3) < most_s
    assert mesh.loops_seen == []


def test_an_orphan_releases_its_subtree_when_the_way_out_lies_through_it():
    mesh = settled(network("gw-a-b-c-d-e-f-gw2"), traffic=True)
    mesh.cut_router("gw")
    assert outage_s(mesh, "a", 3) < 1
    assert mesh.path("a") == ["a", "b", "c", "d", "e", "f", "gw2"]
    assert mesh.loops_seen == []


def test_a_whole_grid_outlives_a_gateway_and_uses_it_again():
    mesh = settled(case("grid25"), traffic=True)
    gateway = mesh.network.gateways[0]
    level = mesh.forest().service_level

    mesh.cut_router(gateway)
    assert mesh.run_until(lambda: not mesh.offline(), limit_s=1) is not None
    settle(mesh)
    mesh.restore_router(gateway)
    settle(mesh)

    assert mesh.forest().service_level > 0.95 * level


def two_children_of_which_one_has_traffic(seed):
    nodes = {"gw2": {"uplink_mbps": 1}}
    mesh = settled(network("gw1-busy-idle-gw1", "idle-far-gw2", nodes=nodes), seed=seed)
    assert mesh.path("idle") == ["idle", "gw1"]
    mesh.flows.add(Flow("busy", demand_mbps=1))
    mesh.start_sampling()
    mesh.run_for(2)
    return mesh


@pytest.mark.parametrize("seed", range(3))
def test_an_orphan_does_not_wait_for_an_idle_router_to_notice_their_dead_gateway(seed):
    mesh = two_children_of_which_one_has_traffic(seed)
    mesh.cut_router("gw1")
    assert outage_s(mesh, "busy", 5) < 1
    assert mesh.path("busy") == ["busy", "idle", "far", "gw2"]


def test_a_parent_that_an_orphan_wrongly_suspects_is_kept():
    mesh = two_children_of_which_one_has_traffic(0)
    mesh.cut_link("busy", "gw1")
    assert outage_s(mesh, "idle", 5) == 0
    assert mesh.path("busy") == ["busy", "idle", "gw1"]
    assert mesh.status("idle").counters["parent_losses"] == 0


def test_a_gateway_without_an_uplink_is_an_ordinary_router_until_it_recovers():
    mesh = settled(network("gw1-a-gw2"))
    mesh.cut_uplink("gw1")
    assert outage_s(mesh, "gw1", 2) < 0.5
    assert mesh.path("gw1") == ["gw1", "a", "gw2"]

    mesh.restore_uplink("gw1")
    assert outage_s(mesh, "gw1", 2) == 0
    assert mesh.status("gw1").role == "gateway"


def test_a_router_that_is_cut_off_says_so_and_drops_its_default_route():
    mesh = settled(network("gw-a-b"))
    mesh.cut_link("gw", "a")
    mesh.run_for(30)
    assert [mesh.status(name).role for name in "ab"] == ["detached", "detached"]
    assert "no neighbour offers" in mesh.status("b").reason
    assert mesh.forwarding.defaults.keys() == {"gw"}

    mesh.restore_link("gw", "a")
    assert mesh.run_until(lambda: mesh.is_online("b"), limit_s=1.5) is not None


@pytest.mark.parametrize("seed", range(3))
def test_a_link_that_loses_a_fifth_of_everything_keeps_its_neighbour(seed):
    mesh = settled(network("gw-a-b"), traffic=True, seed=seed)
    mesh.medium.conditions = Conditions(loss=0.2)
    mesh.run_for(300)
    assert mesh.count("parent_losses") == 0


def test_the_only_link_is_used_however_bad_it_is():
    mesh = settled(network("gw-a-b", links={"gw-a": {"loss": 0.9}}), traffic=True)
    mesh.run_for(120)
    assert outage_s(mesh, "b", 30) == 0
    (towards_gateway,) = [n for n in mesh.status("a").neighbours if n.node_id == "gw"]
    assert towards_gateway.loss_in > 0.7


@pytest.mark.parametrize("how", ["one-way", "unicast"])
def test_a_link_that_only_looks_usable_is_avoided_and_status_says_why(how):
    mesh = SimulatedMesh(network("a-gw", "a-b-gw"))
    mesh.cut_link("a", "gw", how)
    settle(mesh)
    assert mesh.path("a") == ["a", "b", "gw"]
    assert "one-way, or loses unicast" in note_on(mesh, "a", "gw")


@pytest.mark.parametrize("age_s", [2, 200])
@pytest.mark.parametrize("seed", range(3))
def test_a_link_that_loses_most_unicast_is_left_within_15_s_and_named(age_s, seed):
    mesh = SimulatedMesh(network("a-gw", "a-b-gw"), traffic=True, seed=seed)
    mesh.run_for(age_s)
    for ends in (("a", "gw"), ("gw", "a")):
        mesh.medium.arcs[ends].unicast_loss = 0.75
    mesh.run_for(15)
    assert mesh.path("a") == ["a", "b", "gw"]
    mesh.run_for(200)
    assert mesh.path("a") == ["a", "b", "gw"]
    assert "loses unicast" in note_on(mesh, "a", "gw")


@pytest.mark.parametrize("age_s", [0, 60])
@pytest.mark.parametrize("seed", range(2))
def test_a_link_that_drops_full_size_frames_is_left_within_15_s_and_named(age_s, seed):
    calls = {name: {"demand_mbps": 0.01} for name in "ab"}
    mesh = SimulatedMesh(network("a-gw", "a-b-gw", nodes=calls), traffic=True, seed=seed)
    mesh.run_for(age_s)
    mesh.medium.arcs["gw", "a"].largest_packet_bytes = 1400
    mesh.run_for(15)
    assert mesh.path("a") == ["a", "b", "gw"]
    assert mesh.round_trip("a", None)[1].routers == ["gw", "b", "a"]
    assert all("drops full-size frames" in mesh.status(name).problems[0] for name in ("a", "gw"))

    mesh.medium.arcs["gw", "a"].largest_packet_bytes = 1500
    mesh.run_for(70)
    assert mesh.status("a").problems == []


@pytest.mark.parametrize("name", ["school", "tower", "gw"])
def test_a_pause_of_an_agent_changes_no_route(name):
    mesh = settled(VILLAGE, traffic=True)
    changes = []
    mesh.route_watchers.append(lambda: changes.append(dict(mesh.forwarding.defaults)))
    before = dict(mesh.forwarding.defaults)
    mesh.pause_agent(name, 3)
    assert outage_s(mesh, "pupil", 10) == 0
    assert all(defaults == before for defaults in changes)
    assert mesh.count("parent_losses") == 0


@pytest.mark.parametrize("name", ["school", "tower", "gw"])
def test_a_reboot_with_no_saved_state_rejoins_at_once(name):
    mesh = settled(VILLAGE)
    mesh.cut_router(name)
    mesh.restore_router(name)
    mesh.run_for(1.5)
    assert mesh.offline() == []
    assert mesh.loops_seen == []


def test_a_router_that_reboots_behind_another_link_gets_its_prefix_back():
    mesh = settled(VILLAGE)
    mesh.cut_router("school")
    mesh.cut_link("school", "tower")
    mesh.restore_router("school")
    assert mesh.run_until(lambda: mesh.is_online("school"), limit_s=2) is not None


@pytest.mark.parametrize("name", ["school", "tower", "gw"])
def test_a_restart_that_keeps_its_routes_loses_nothing(name):
    mesh = settled(VILLAGE)
    mesh.restart_agent(name)
    assert outage_s(mesh, "pupil", 2) == 0
    assert mesh.status("school").parent == "tower"
    assert outage_s(mesh, "pupil", 20) == 0


def test_counter_wrap_loses_nothing(monkeypatch):
    mesh = settled(VILLAGE)
    interfaces = mesh.nodes["tower"].router.neighbours.interfaces.values()
    indexes = {interface.transmitter.index for interface in interfaces}
    monkeypatch.setattr(envelope, "LAST_COUNTER", 2**24 + 10)
    assert mesh.run_until(
        lambda: indexes.isdisjoint(i.transmitter.index for i in interfaces) or mesh.offline(), 20
    )
    monkeypatch.undo()
    assert outage_s(mesh, "pupil", 20) == 0


def test_a_clean_stop_is_noticed_at_once():
    mesh = settled(VILLAGE)
    tower = mesh.nodes["tower"]
    tower.apply(tower.router.stop(tower.now))
    mesh.cut_router("tower")
    assert outage_s(mesh, "pupil", 2) < 0.2


@pytest.mark.parametrize("seed", range(3))
def test_a_steady_stream_that_stops_is_probed_at_once(seed):
    mesh = settled(VILLAGE, traffic=True, seed=seed)
    mesh.run_for(2 + seed / 20)
    mesh.cut_link("school", "tower")
    assert outage_s(mesh, "school", 3) < 0.62


@pytest.mark.parametrize("seed", range(3))
def test_a_young_link_that_loses_most_hellos_is_not_taken_for_one_that_loses_unicast(seed):
    mesh = SimulatedMesh(network("gw-a-b-gw", links={"b-gw": {"loss": 0.86}}), seed=seed)
    mesh.run_for(1)

    def is_marked_down():
        return any(n.usable and n.capacity_mbps < 20 for n in mesh.status("b").neighbours)

    assert mesh.run_until(is_marked_down, 60, step_s=1) is None
