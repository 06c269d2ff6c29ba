"""What a user sees when links, routers and uplinks fail, and when they come back."""

import pytest

from fairmesh_agent.protocol.base.settings import Traffic
from fairmesh_agent.protocol.wire import envelope
from fairmesh_lab.simulator import Conditions, SimulatedMesh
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


@pytest.mark.parametrize("which", [0, 1])
def test_a_whole_grid_outlives_a_gateway_and_uses_it_again(which):
    mesh = settled(case("grid25"), traffic=True)
    gateway = mesh.network.gateways[which]
    level = mesh.forest().service_level
    mesh.run_for(120)

    mesh.cut_router(gateway)
    assert mesh.run_until(lambda: not mesh.offline(), limit_s=1) is not None
    settle(mesh)
    mesh.restore_router(gateway)
    settle(mesh)

    assert mesh.forest().service_level > 0.85 * level


def two_children_of_which_one_has_traffic(seed):
    nodes = {"gw2": {"uplink_mbps": 1}}
    mesh = settled(network("gw1-busy-idle-gw1", "idle-far-gw2", nodes=nodes), seed=seed)
    assert mesh.path("idle") == ["idle", "gw1"]
    busy = mesh.nodes["busy"]
    busy.apply(busy.router.observe(Traffic(parent_link_busy=True), busy.now))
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


def test_a_link_that_loses_most_unicast_is_avoided_and_status_says_why():
    mesh = SimulatedMesh(network("a-gw", "a-b-gw"))
    for ends in (("a", "gw"), ("gw", "a")):
        mesh.medium.arcs[ends].unicast_loss = 0.6
    mesh.run_for(400)
    assert mesh.path("a") == ["a", "b", "gw"]
    assert "loses unicast" in note_on(mesh, "a", "gw")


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


def test_counter_wrap_loses_nothing():
    mesh = settled(VILLAGE)
    ports = mesh.nodes["tower"].router.links.ports.values()
    for port in ports:
        port._counter = envelope.LAST_COUNTER - 1000

    assert outage_s(mesh, "pupil", 20) == 0
    assert all(port._counter < 1000 for port in ports)


def test_a_clean_stop_is_noticed_at_once():
    mesh = settled(VILLAGE)
    tower = mesh.nodes["tower"]
    tower.apply(tower.router.stop(tower.now))
    mesh.cut_router("tower")
    assert outage_s(mesh, "pupil", 2) < 0.2
