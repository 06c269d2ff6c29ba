"""Measured demand, and what the live forest does when it changes."""

from random import Random

import pytest

from fairmesh_agent.protocol.wire.messages import Phase
from fairmesh_lab.simulator import SimulatedMesh
from tests.protocol.meshes import LADDER, gateway_of, network, settle

MINUTES_S = 900


def grown_up(net, **options):
    mesh = SimulatedMesh(net, measured=True, probing=False, **options)
    mesh.run_for(400)
    settle(mesh)
    return mesh


def test_demand_is_measured():
    mesh = grown_up(network("gw-a-b", nodes={"b": {"demand_mbps": 3}}))
    assert mesh.status("b").demand_mbps == pytest.approx(3, rel=0.15)
    assert mesh.status("a").load_mbps == pytest.approx(4, rel=0.15)


def test_a_burst_moves_nothing():
    mesh = grown_up(LADDER)
    changes = mesh.parent_changes
    mesh.set_demand("a", 30)
    mesh.run_for(10)
    mesh.set_demand("a", 1)
    mesh.run_for(MINUTES_S)
    assert mesh.parent_changes == changes


def test_the_forest_follows_a_lasting_hot_spot():
    mesh = grown_up(network("gw1-a-b-c-d-gw2", "a-e", capacity_mbps=10, nodes={"d": {"demand_mbps": 3}}))
    assert gateway_of(mesh, "b") == "gw1"
    mesh.set_demand("e", 6)
    mesh.set_demand("b", 4)
    mesh.run_for(MINUTES_S)
    assert gateway_of(mesh, "b") == "gw2"
    assert mesh.delivered_mbps == pytest.approx(mesh.demands_mbps)


def test_wobbling_demand_changes_no_parent_and_starts_no_rounds():
    mesh, rng = grown_up(LADDER), Random(1)
    before = mesh.parent_changes, mesh.count("rounds")
    for _ in range(90):
        for name in mesh.nodes:
            mesh.set_demand(name, rng.uniform(0.8, 1.2))
        mesh.run_for(20)
    assert (mesh.parent_changes, mesh.count("rounds")) == before


def test_a_change_in_a_rebalancings_last_rounds_gets_one_of_its_own():
    mesh = SimulatedMesh(LADDER)
    mesh.run_for(1)
    search = mesh.nodes["a"].router.search
    assert mesh.run_until(lambda: search.start and search.start.phase is Phase.SETTLE, limit_s=100)
    number = search.start.rebalancing
    mesh.set_demand("a", 7)
    settle(mesh)
    assert search.start.rebalancing == number + 1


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
    mesh.run_for(MINUTES_S)
    assert mesh.forest().service_level == pytest.approx(1.2)
