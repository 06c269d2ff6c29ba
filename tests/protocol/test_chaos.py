"""Whatever befalls the mesh: no loop after any event, everyone with a path attaches, and moves stop."""

from random import Random

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from fairmesh.network.generators import generate_mesh
from fairmesh_lab.cli import main
from fairmesh_lab.simulator import Conditions, SimulatedMesh
from fairmesh_lab.simulator.faults import Faults, survive
from tests.protocol.meshes import settle


@pytest.mark.parametrize("mixed", [False, True], ids=["today's agents", "with the first release"])
@settings(max_examples=25, derandomize=True)
@given(seed=st.integers(0, 10**9))
def test_any_mesh_survives_any_trouble(mixed, seed):
    assert survive(seed, mixed=mixed).failure is None


@pytest.mark.parametrize("seed", [69821964, 75476472], ids=["the claim is stale", "the kept route is"])
def test_a_childs_claim_against_a_restarted_routers_route_makes_no_loop(seed):
    assert survive(seed).failure is None


def test_a_rebooted_router_trusts_no_seqno_that_an_earlier_reboot_raised():
    assert survive(314954410).failure is None


@pytest.mark.parametrize("seed", range(6))
def test_moves_stop_after_any_trouble(seed):
    mesh = SimulatedMesh(generate_mesh("hexagonal", 9, gateways=2, seed=seed, uplink_mbps=30), seed=seed)
    mesh.run_for(4)
    Faults(mesh, Random(seed)).play(12)
    mesh.run_for(40)
    settle(mesh, limit_s=1500)
    moves = mesh.count("moves")
    mesh.run_for(30)
    assert (mesh.count("moves"), mesh.offline()) == (moves, [])


def test_the_command_says_which_seeds_it_played():
    done = CliRunner().invoke(
        main, ["faults", "--count", "2", "--seed", "7", "--routers", "5", "--jobs", "1"]
    )
    assert done.exit_code == 0
    assert done.stdout.startswith("Seeds 7 to 8.\n0 of 2 schedules failed")


@pytest.mark.parametrize("seed", range(3))
def test_the_same_seed_gives_the_same_run(seed):
    def run():
        mesh = SimulatedMesh(generate_mesh("grid", 6), seed=seed, conditions=Conditions(loss=0.1))
        mesh.run_for(8)
        return mesh.control_bytes, mesh.forest().parents

    assert run() == run()
