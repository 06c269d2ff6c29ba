"""The watch on which every "no loop" result rests does see loops."""

from ipaddress import ip_network

import pytest

from fairmesh_lab.simulator import SimulatedMesh
from tests.protocol.meshes import network

GONE = ip_network("10.1.0.0/24")


@pytest.mark.parametrize(
    "changes",
    [
        [(None, "a", "b"), (None, "b", "c"), (None, "c", "a")],
        [(GONE, "a", "b"), (GONE, "b", "a")],
        [(None, "b", "a"), (GONE, "a", "b")],
        [(GONE, "a", "b"), (None, "b", "c"), (None, "c", "a")],
    ],
    ids=["up", "down", "down, then up", "down, then up by a later default"],
)
def test_a_loop_is_seen_at_the_change_that_closes_it(changes):
    mesh = SimulatedMesh(network("a-b-c-a"))
    for prefix, router, via in changes:
        assert mesh.loops_seen == []
        if prefix:
            mesh.forwarding.set_route(router, prefix, mesh.medium.arcs[router, via], 0)
        else:
            mesh.forwarding.set_default(router, mesh.medium.arcs[router, via], 0)
    assert len(mesh.loops_seen) == 1
