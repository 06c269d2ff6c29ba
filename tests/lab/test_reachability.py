"""The lab's own checks see what static routes do, so that they can be trusted with daemons."""

import pytest

from fairmesh_lab.lab import Stream
from fairmesh_lab.lab.static import static_routes
from tests.namespaces import mesh

pytestmark = pytest.mark.lab


def test_only_routers_of_one_tree_reach_each_other(open_lab):
    lab = open_lab(mesh("a-g1-g2"))

    with static_routes(lab, {"a": "g1"}), Stream(lab["a"], 6, to=lab["g1"]) as stream:
        stream.wait_until_flowing()
        missing = lab.unreachable_pairs(timeout_s=1)

    apart = [("a", "g2"), ("g1", "g2"), ("g2", "a"), ("g2", "g1")]
    assert missing == {(*ends, family) for ends in apart for family in (4, 6)}
    assert lab.looped_packets() == 0


@pytest.mark.parametrize("family", [4, 6])
def test_a_packet_in_a_loop_is_counted(open_lab, family):
    lab = open_lab(mesh("c-a-b-g"))
    back = f"via inet6 {lab['a'].link_local_address('b')} dev {lab['b'].interfaces['a']}"

    with static_routes(lab, {"c": "a", "a": "b", "b": "g"}):
        lab["b"].run(f"ip route add {lab['g'].address[family]} {back}")
        lab["c"].client_socket(family).sendto(b"round", (lab["g"].address[family], 9))

        assert lab.wait_for(lab.looped_packets, "the packet to expire") == 1
