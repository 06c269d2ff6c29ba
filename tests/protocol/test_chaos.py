"""Whatever befalls the mesh: no loop after any event, everyone with a path attaches, and moves stop."""

from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairmesh.network.generators import generate_mesh
from fairmesh_agent.protocol.base.settings import Guidance
from fairmesh_lab.simulator import Conditions, SimulatedMesh
from tests.protocol.meshes import settle

conditions = st.builds(
    Conditions,
    loss=st.sampled_from([0, 0.05, 0.2]),
    delay_s=st.sampled_from([0.001, 0.02]),
    jitter_s=st.sampled_from([0, 0.005, 0.1]),
    duplication=st.sampled_from([0, 0.2]),
)


def wreak_havoc(mesh, rng, events):
    names, links = list(mesh.nodes), [(link.source, link.target) for link in mesh.network.links]
    # Neighbours that lose their state together, one keeping its kernel routes, are a stated limit.
    keep_routes = rng.random() < 0.3
    for _ in range(events):
        name, link, gateway = rng.choice(names), rng.choice(links), rng.choice(mesh.network.gateways)
        later_s = rng.choice([0, 0.05, 0.5, 3, 20])
        match rng.randrange(8):
            case 0:
                mesh.cut_link(*link, rng.choice(["silent", "carrier", "one-way", "unicast"]))
                mesh.schedule(later_s, lambda link=link: mesh.restore_link(*link))
            case 1 | 2 if keep_routes:
                mesh.restart_agent(name, later_s / 10)
            case 1 | 2:
                mesh.cut_router(name)
                mesh.schedule(later_s, lambda name=name: mesh.restore_router(name))
            case 3:
                mesh.cut_uplink(gateway)
                mesh.schedule(later_s, lambda gateway=gateway: mesh.restore_uplink(gateway))
            case 4:
                side = set(rng.sample(names, len(names) // 2))
                for a, b in links:
                    if (a in side) != (b in side):
                        mesh.cut_link(a, b)
                        mesh.schedule(later_s, lambda a=a, b=b: mesh.restore_link(a, b))
            case 5:
                mesh.set_demand(name, rng.choice([0, 1, 20]))
            case 6:
                # Plans that contradict each other, as half-applied ones do.
                for a, b in (link, link[::-1]):
                    mesh.guide(a, Guidance(parent=b, gateway=rng.choice([None, False])))
                    mesh.schedule(5 + later_s, lambda a=a: mesh.guide(a, Guidance()))
            case 7:
                mesh.cut_link(*link)
        mesh.run_for(rng.choice([0, 0.01, 0.3, 2, 5]))
    mesh.run_for(26)


def survive(seed, topology, routers, weather, traffic):
    rng = Random(seed)
    network = generate_mesh(topology, routers, gateways=rng.randint(1, 3), seed=seed, uplink_mbps=30)
    mesh = SimulatedMesh(network, seed=seed, conditions=weather, traffic=traffic)
    mesh.run_for(rng.choice([0.7, 4, 10]))
    wreak_havoc(mesh, rng, events=12)
    settle(mesh, limit_s=1500)

    moves = mesh.count("moves")
    mesh.run_for(30)
    assert mesh.count("moves") == moves
    assert mesh.offline() == []
    assert mesh.loops_seen == []


@settings(max_examples=20)
@given(
    seed=st.integers(0, 10_000),
    topology=st.sampled_from(["grid", "hexagonal"]),
    routers=st.integers(4, 9),
    weather=conditions,
    traffic=st.booleans(),
)
def test_any_mesh_survives_any_trouble(seed, topology, routers, weather, traffic):
    survive(seed, topology, routers, weather, traffic)


@pytest.mark.parametrize("seed", range(3))
def test_the_same_seed_gives_the_same_run(seed):
    def run():
        mesh = SimulatedMesh(generate_mesh("grid", 6), seed=seed, conditions=Conditions(loss=0.1))
        mesh.run_for(8)
        return mesh.control_bytes, mesh.forest().parents

    assert run() == run()
