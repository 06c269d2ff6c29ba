"""A connection keeps its gateway, and a new one goes to a gateway that has room and can carry it."""

from functools import partial
from ipaddress import ip_network

import pytest

from fairmesh.network.generators import generate_mesh
from fairmesh_agent.protocol.base.effects import ANY_SOURCE, ExitWay
from fairmesh_agent.protocol.base.settings import Grade, Guidance, Line, Traffic
from fairmesh_lab.evening.schedule import Schedule, evening, link_cuts
from fairmesh_lab.simulator import Conditions, SimulatedMesh
from fairmesh_lab.simulator.evening import simulate_evening
from fairmesh_lab.simulator.traffic import Flow
from fairmesh_lab.simulator.users import Users
from tests.data import case
from tests.protocol.meshes import LADDER, gateway_of, network, settle, settled, shares

LINE = network("gw1-home-relay-gw2")
IPV4, IPV6 = ANY_SOURCE


def broken_calls(mesh, *events, seconds=30):
    """Each router holds a call, while these things happen, 5 s apart."""
    for number, event in enumerate(events):
        mesh.schedule(2 + 5 * number, event)
    journal = Users(mesh, Schedule(seconds, dict.fromkeys(mesh.nodes, 1), []), seed=0).play()
    assert journal.round_trips_s.keys() == mesh.nodes.keys()
    assert mesh.loops_seen == []
    return {failure.router for failure in journal.failures}


def graded(grade):
    return [Line(source, grade) for source in ANY_SOURCE]


@pytest.mark.parametrize("settle_s", [0, 30])
@pytest.mark.parametrize("seed", range(2))
def test_an_evening_with_links_cut_breaks_nothing(seed, settle_s):
    schedule, cuts = evening(LADDER, 3, seed, 130), link_cuts(LADDER, seed, 130)
    result = simulate_evening(LADDER, schedule, cuts, seed=seed, settle_s=settle_s)
    assert result.downloads > 20
    assert (result.failures, result.loops_seen) == ([], 0)


def test_the_first_release_breaks_calls_in_such_an_evening():
    result = simulate_evening(LADDER, evening(LADDER, 3, 0), released=[node.id for node in LADDER.nodes])
    assert result.calls_broken > 0


def test_choosing_exits_shortens_downloads():
    def mean_s(exit_choice):
        net = network("gw1-a-gw2", nodes={"a": {"demand_mbps": 6}, "gw1": {"demand_mbps": 0}})
        return simulate_evening(net, evening(net, 1, 0), exit_choice=exit_choice).download_time.mean_s

    assert mean_s("per-destination") < 0.7 * mean_s("forest")


@pytest.mark.parametrize("seed", range(3))
def test_calls_outlive_a_plan_that_turns_a_branch_round_and_its_roll_back(seed):
    mesh = settled(network("gw1-a-b-c-gw2", "a-leaf"), seed=seed)
    plan, seen = {"gw1": "a", "a": "b", "b": "c", "c": "gw2"}, []
    events = (
        lambda: [mesh.guide(name, Guidance(parent, False)) for name, parent in plan.items()],
        lambda: seen.append(gateway_of(mesh, "leaf")),
        lambda: [mesh.guide(name, Guidance()) for name in plan],
    )
    assert broken_calls(mesh, *events) == set()
    assert (seen, gateway_of(mesh, "leaf")) == (["gw2"], "gw1")


@pytest.mark.parametrize("name", ["gw1", "home", "relay"])
def test_tunnelled_calls_outlive_a_restart(name):
    mesh = settled(LINE)
    events = lambda: mesh.guide("home", Guidance("relay")), lambda: mesh.restart_agent(name)
    assert broken_calls(mesh, *events) == set()


def test_a_draining_gateway_keeps_its_calls_and_takes_no_more():
    mesh = settled(LINE)
    assert broken_calls(mesh, lambda: mesh.set_uplink("gw1", "draining")) == set()
    assert shares(mesh, "home") == shares(mesh, "gw1") == {"gw2"}


@pytest.mark.parametrize("fault", ["cut_uplink", "cut_router"])
def test_the_calls_of_a_lost_gateway_are_reset_and_no_others(fault):
    mesh = settled(LINE)
    assert broken_calls(mesh, lambda: getattr(mesh, fault)("gw1"), seconds=8) - {"gw1"} == {"home"}


@pytest.mark.parametrize("name", ["n0", "n22"])
def test_a_dead_gateways_datagrams_take_another_within_a_second(name):
    mesh = SimulatedMesh(case("grid25"), prices=False)
    mesh.run_for(12)
    gateway = gateway_of(mesh, name)
    mesh.flows.add(Flow(name, gateway, demand_mbps=0.1))
    mesh.start_sampling()
    mesh.run_for(2)
    mesh.cut_router(gateway)
    mesh.run_for(0.95)
    assert mesh.forwarding.exits[name].ways[gateway] is ExitWay.HOLD_TCP
    assert mesh.is_online(name)


def test_new_connections_avoid_a_full_path_and_return_to_it():
    mesh = settled(LINE)
    assert shares(mesh, "home") == {"gw1"}
    mesh.flows.add(download := Flow("home", "gw1"))
    mesh.start_sampling()
    assert mesh.run_until(lambda: shares(mesh, "home") == {"gw2"}, 5) is not None
    mesh.flows.remove(download)
    assert mesh.run_until(lambda: shares(mesh, "home") == {"gw1"}, 5) is not None


@pytest.mark.parametrize("options", [{"released": ["gw1"]}, {"tunnels": False}], ids=["old", "no tunnels"])
def test_where_calls_cannot_be_kept_a_busy_router_stays_with_its_gateway(options):
    mesh = settled(LINE, traffic=True, **options)
    assert not mesh.status("home").keeps_connections
    mesh.configure("gw1", uplink_mbps=1.0)
    mesh.run_for(200)
    assert gateway_of(mesh, "home") == "gw1"
    mesh.cut_uplink("gw1")
    settle(mesh)
    assert gateway_of(mesh, "home") == "gw2"


def test_a_router_that_cannot_count_its_traffic_is_taken_to_be_busy():
    mesh = settled(LINE, tunnels=False)
    home = mesh.nodes["home"]
    mesh.repeat(0.5, lambda: home.apply(home.router.observe(Traffic(measured=False), home.now)))
    mesh.run_for(5)
    mesh.configure("gw1", uplink_mbps=1.0)
    mesh.run_for(200)
    assert gateway_of(mesh, "home") == "gw1"
    mesh.cut_link("gw1", "home")
    assert mesh.run_until(lambda: mesh.is_online("home"), 1) is not None


# What a gateway can carry.


def test_a_gateway_without_ipv4_still_carries_ipv6():
    mesh = settled(LINE)
    mesh.set_uplink("gw1", "up", [Line(IPV6)])
    mesh.set_uplink("gw2", "up", [Line(IPV4)])
    mesh.run_for(5)
    for name in mesh.nodes:
        assert (shares(mesh, name), shares(mesh, name, "::/0")) == ({"gw2"}, {"gw1"})


def test_a_providers_prefix_leaves_by_that_provider():
    mesh = settled(LINE)
    for number in (1, 2):
        mesh.set_uplink(f"gw{number}", "up", [Line(IPV4), Line(ip_network(f"2001:db8:{number}::/48"))])
    mesh.configure("home", announce=(*mesh.nodes["home"].settings.announce, ip_network("2001:db8:2:7::/64")))
    mesh.run_for(2)
    assert (shares(mesh, "home"), shares(mesh, "home", "2001:db8:2:7::2")) == ({"gw1"}, {"gw2"})


@pytest.mark.parametrize("grade", [Grade.BACKUP, Grade.DOUBTFUL])
def test_a_lesser_uplink_is_used_only_while_there_is_no_other(grade):
    mesh = settled(LINE)
    mesh.set_uplink("gw1", "up", graded(grade))
    for uplink, gateway in (("up", "gw2"), ("down", "gw1"), ("up", "gw2")):
        mesh.set_uplink("gw2", uplink)
        mesh.run_for(8)
        for name in mesh.nodes:
            assert (gateway_of(mesh, name), shares(mesh, name)) == (gateway, {gateway})
            assert mesh.forwarding.exits[name].usual.keeps == (gateway,)
    assert mesh.loops_seen == []


def test_a_backup_beats_a_doubtful_uplink():
    mesh = settled(LINE)
    mesh.set_uplink("gw1", "up", graded(Grade.BACKUP))
    mesh.run_for(8)
    mesh.set_uplink("gw2", "up", graded(Grade.DOUBTFUL))
    assert mesh.run_until(lambda: shares(mesh, "relay") == {"gw1"}, 0.5) is not None
    settle(mesh)
    assert {gateway_of(mesh, name) for name in mesh.nodes} == {"gw1"}


@pytest.mark.parametrize("refuser", ["gw1", "mid"])
def test_a_router_whose_prefix_is_refused_moves_and_is_told(refuser):
    mesh = settled(network("gw1-mid-home-a-b-c-gw2"))
    mesh.configure(refuser, protect=(ip_network("10.0.0.0/8"),))
    settle(mesh)
    assert (gateway_of(mesh, "home"), shares(mesh, "home")) == ("gw2", {"gw2"})
    assert "is refused on a way to gw1" in mesh.status("home").problems[0]


@pytest.mark.parametrize("seed", range(3))
def test_while_a_slow_mesh_starts_no_router_loses_a_way_out_that_it_had(seed):
    """Routers tunnel before they have a parent, and hear old news of a gateway after the new."""
    grid = generate_mesh("grid", 16, gateways=2, seed=seed)
    mesh = SimulatedMesh(grid, seed=seed, conditions=Conditions(delay_s=0.05, jitter_s=0.4))
    for gateway in grid.gateways:
        mesh.cut_uplink(gateway)
        mesh.schedule(1.5, partial(mesh.restore_uplink, gateway))
    had, lost = set(), set()

    def watch():
        for name, exits in mesh.forwarding.exits.items():
            ways = (
                (gateway, mesh.forwarding.trace_connection(name, gateway)) for gateway in exits.usual.keeps
            )
            has = {(name, gateway) for gateway, way in ways if way.ending == "uplink" and way.last == gateway}
            lost.update(each for each in had - has if each[0] == name)
            had.update(each for each in has if each[1] in exits.usual.shares)

    mesh.route_watchers.append(watch)
    mesh.run_for(12)

    assert {name for name, _ in had} == set(mesh.nodes)
    assert lost == set()


@pytest.mark.parametrize("told_mbps", [20, 40])
def test_a_full_link_is_avoided_also_where_its_capacity_is_overstated(told_mbps):
    mesh = settled(network("gw1-home-a-b-c-gw2"))
    for name, node in mesh.nodes.items():
        for arc in (arc for (sender, _), arc in mesh.medium.arcs.items() if sender == name):
            node.apply(node.router.set_link_capacity(arc.hop, told_mbps, node.now))
    mesh.start_sampling()
    mesh.run_for(5)
    assert shares(mesh, "home") == {"gw1"}

    mesh.flows.add(Flow("home", "gw1"))
    mesh.run_for(6)

    assert shares(mesh, "home") == {"gw2"}
