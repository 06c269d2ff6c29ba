"""A stream survives each fault, and hardship that is no fault moves nothing. The benchmark has the times."""

import pytest

from fairmesh_lab.lab import Stream, Traffic
from fairmesh_lab.lab.survey import route_in_use
from tests.namespaces import mesh

pytestmark = pytest.mark.lab


@pytest.fixture
def ring(open_lab):
    """Router a is two hops from either gateway."""
    lab = open_lab(mesh("g1-b-a-c-g2"))
    lab.start()
    lab.wait_until_online()
    return lab


FAULTS = {
    "silent link": lambda faults, path: faults.cut_link(*path[1:]),
    "carrier": lambda faults, path: faults.cut_link(*path[:2], "carrier"),
    "nothing gets up": lambda faults, path: faults.cut_link(path[0], path[1], "one-way"),
    "nothing gets down": lambda faults, path: faults.cut_link(path[1], path[0], "one-way"),
    "no unicast": lambda faults, path: faults.cut_link(*path[:2], "unicast"),
    "dead relay": lambda faults, path: faults.cut_router(path[1]),
    "dead gateway": lambda faults, path: faults.cut_router(path[-1]),
    "uplink down": lambda faults, path: faults.cut_uplink(path[-1], "down"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_stream_finds_the_other_gateway(ring, fault):
    with Stream(ring["a"]) as stream:
        stream.wait_until_flowing()
        before = ring.wait_for(lambda: route_in_use(ring, "a"), "a route")

        FAULTS[fault](ring.faults, before)

        stream.wait_until_flowing()
    after = ring.wait_for(lambda: route_in_use(ring, "a"), "a route")
    assert after[-1] != before[-1]
    ring.wait_until_online(["a"])


def test_a_gateway_whose_uplink_leads_nowhere_uses_the_mesh_until_it_is_back(ring):
    with Stream(ring["g1"]) as stream:
        stream.wait_until_flowing()

        ring.faults.cut_uplink("g1", "nowhere")
        ring.wait_until_online()
        ring.wait_for(lambda: ring.path("g1") == ["g1", "b", "a", "c", "g2"], "g1 to follow the mesh")

        ring.faults.restore_uplink("g1")
        ring.wait_for(lambda: ring.path("g1") == ["g1"], "g1 to use its uplink again")
        stream.wait_until_flowing()


def test_a_router_that_gets_its_power_back_rejoins(ring):
    ring.faults.cut_router("b")
    assert ring.online(["b"], timeout_s=0.2) == set()

    ring.faults.restore_router("b")

    ring.wait_until_online()


def test_neither_a_saturated_nor_a_lossy_link_is_taken_for_a_dead_one(open_lab):
    lab = open_lab(
        mesh("full-g", "lossy-g", links={"full-g": {"capacity_mbps": 1}, "lossy-g": {"loss": 0.2}})
    )
    lab.start()
    lab.wait_until_online()

    with Traffic(lab, {"full": 4, "lossy": 1}) as traffic:
        delivered = traffic.measure(10)

    assert delivered["full"].share == pytest.approx(0.25, abs=0.1)
    assert delivered["lossy"].share > 0.98
    for name in ("full", "lossy"):
        status = lab[name].agent.status()
        assert (status["parent"], status["counters"]["parent_losses"]) == ("g", 0)
