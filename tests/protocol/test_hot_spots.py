"""Measured demand, and what the agents do when it changes."""

from random import Random

import pytest

from fairmesh_agent.protocol.wire.messages import Phase
from fairmesh_lab.simulator import SimulatedMesh
from tests.protocol.meshes import LADDER, gateway_of, network, settle


def grown_up(net, **options):
    mesh = SimulatedMesh(net, measured=True, probing=False, **options)
    mesh.run_for(200)
    settle(mesh)
    return mesh


def test_demand_is_measured():
    mesh = grown_up(network("gw-a-b", nodes={"b": {"demand_mbps": 3}}))
    assert mesh.status("b").demand_mbps == pytest.approx(3, rel=0.15)
    assert mesh.status("a").load_mbps == pytest.approx(4, rel=0.15)


def test_a_throttled_router_does_not_look_satisfied_for_longer_than_it_is_throttled():
    mesh = grown_up(network("gw-a", capacity_mbps=10, nodes={"a": {"demand_mbps": 30}}))
    assert mesh.delivered_mbps["a"] == pytest.approx(10)
    assert mesh.status("a").demand_mbps > 13

    mesh.set_demand("a", 2)
    mesh.run_for(60)
    assert mesh.status("a").demand_mbps == pytest.approx(2, rel=0.15)


def test_a_short_burst_moves_nothing():
    mesh = grown_up(LADDER)
    moves = mesh.count("moves")
    mesh.set_demand("a", 30)
    mesh.run_for(3)
    mesh.set_demand("a", 1)
    mesh.run_for(60)
    assert mesh.count("moves") == moves


def test_a_lasting_hot_spot_is_relieved_within_a_minute():
    mesh = grown_up(network("gw1-a-b-c-d-gw2", "a-e", capacity_mbps=10, nodes={"d": {"demand_mbps": 3}}))
    assert gateway_of(mesh, "b") == "gw1"
    mesh.set_demand("e", 6)
    mesh.set_demand("b", 4)
    mesh.run_for(60)
    assert gateway_of(mesh, "b") == "gw2"
    assert mesh.delivered_mbps == pytest.approx(mesh.demands_mbps)


def test_wobbling_demand_changes_no_gateway():
    mesh, rng = grown_up(LADDER), Random(1)
    changes = mesh.count("gateway_changes")
    for _ in range(40):
        for name in mesh.nodes:
            mesh.set_demand(name, rng.uniform(0.8, 1.2))
        mesh.run_for(15)
    assert mesh.count("gateway_changes") == changes


def test_demand_that_a_relief_uncovers_is_believed_within_seconds():
    mesh = grown_up(network("gw-a", capacity_mbps=50))
    mesh.set_demand("a", 5)
    assert mesh.run_until(lambda: mesh.status("a").demand_mbps > 4.5, limit_s=20, step_s=1)
    mesh.set_demand("a", 6.5)
    mesh.run_for(8)
    assert mesh.status("a").demand_mbps == pytest.approx(6.5, rel=0.1)


def test_a_router_that_is_briefly_throttled_is_not_thought_to_want_much_more():
    mesh = grown_up(network("gw-a-b", capacity_mbps=10))
    mesh.set_demand("b", 9.5)
    mesh.run_for(25)
    assert 10 < mesh.status("a").load_mbps < 12


def test_a_change_in_an_episodes_last_rounds_gets_an_episode_of_its_own():
    mesh = SimulatedMesh(LADDER)
    mesh.run_for(1)
    steering = mesh.nodes["a"].router.steering
    assert mesh.run_until(lambda: steering.phase is Phase.RETURN, limit_s=100)
    episode = steering.verdict.episode
    mesh.set_demand("a", 7)
    settle(mesh)
    assert steering.verdict.episode == episode + 1


@pytest.mark.parametrize("seed", range(3))
def test_an_overload_that_no_single_move_ends_is_still_relieved(seed):
    links = {f"{name}-{gateway}": {"capacity_mbps": 100} for name in "abcd" for gateway in ("gw1", "gw2")}
    uplinks = {gateway: {"uplink_mbps": 12, "demand_mbps": 0} for gateway in ("gw1", "gw2")}
    mesh = grown_up(network(*links, links=links, nodes=uplinks), seed=seed)
    crowded = [name for name in "abcd" if gateway_of(mesh, name) == "gw1"]
    assert len(crowded) == 2
    # 14 and 6 of 12: only a swap helps, and its first half leaves 13 or more somewhere.
    for name in "abcd":
        mesh.set_demand(name, 7 if name in crowded else 3)
    mesh.run_for(60)
    assert mesh.forest().service_level == pytest.approx(1.2)


def test_traffic_that_fits_is_not_throttled_by_the_search():
    links = {"gw1-a": {"capacity_mbps": 10}, "a-gw2": {"capacity_mbps": 7.5}}
    mesh = SimulatedMesh(network("gw1-a-gw2", nodes={"a": {"demand_mbps": 8}}, links=links), traffic=True)
    mesh.run_for(10)
    levels = []
    mesh.run_until_settled(watch=lambda: levels.append(mesh.forest().service_level))
    assert min(levels) == 1.25


def test_wobbling_demand_starts_no_rounds():
    mesh, rng = grown_up(LADDER), Random(2)
    rounds = []
    for _ in range(90):
        for name in mesh.nodes:
            mesh.set_demand(name, rng.uniform(0.8, 1.2))
        mesh.run_for(20)
        rounds.append(mesh.count("rounds"))
    assert rounds[-1] == rounds[0]
