"""Real agents carry real packets over a balanced forest."""

import pytest

from fairmesh.network import load_network
from fairmesh_lab.evening.schedule import Download, Schedule
from fairmesh_lab.lab import INTERNET_ADDRESS
from fairmesh_lab.lab.survey import level_for_all, live_forest
from fairmesh_lab.lab.users import Users
from tests.data import CASES, community_file
from tests.namespaces import mesh

pytestmark = pytest.mark.lab


@pytest.mark.parametrize(("name", "optimum"), [("grid25", 0.952), ("leipzig-68", 1.64)])
def test_the_forest_nears_the_best_and_all_pairs_meet_even_without_uplinks(open_lab, name, optimum):
    path = CASES / "grid25.json" if name == "grid25" else community_file(f"real/{name}.json")
    lab = open_lab(load_network(path), scale=5)
    lab.start()

    lab.wait_until_online()

    def balanced():
        return level_for_all(live_forest(lab)) >= 0.9 * optimum

    lab.wait_for(balanced, "the forest to balance", timeout_s=120, every_s=0.5)
    lab.wait_for(lambda: lab.parents(6) == lab.parents(4), "both families to take the same routes")
    assert lab.unreachable_pairs(timeout_s=30) == set()

    for gateway in lab.network.gateways:
        lab.faults.cut_uplink(gateway)
    lab.wait_for(lambda: not lab.parents(), "the forest to be gone")

    assert lab.unreachable_pairs(timeout_s=30) == set()
    assert lab.looped_packets() == 0


def test_the_internet_host_sees_only_the_gateway(open_lab):
    lab = open_lab(mesh("a-b-g"))
    lab.start()
    lab.wait_until_online()

    for family in (4, 6):
        client = lab["a"].client_socket(family)
        server = lab.internet.socket(client.family)
        server.bind((INTERNET_ADDRESS[family], 0))
        server.settimeout(30)
        client.sendto(b"hello", server.getsockname())
        seen = server.recvfrom(16)[1][0]
        assert seen == lab.layout.uplink_address("g", family, "gateway").partition("/")[0]


def test_a_hot_spot_s_downloads_spread_over_both_gateways_and_no_call_breaks(open_lab):
    """Both routers are nearer to g1, whose uplink is too small for them."""
    lab = open_lab(mesh("a-g1", "b-g1", "a-c-g2", "b-c", uplink_mbps=5))
    for router in lab.routers.values():
        router.measure_demand()
    lab.start()
    lab.wait_until_online()
    downloads = [Download(n / 4, "ab"[n % 2], n + 1, size_mbit=1.75) for n in range(40)]

    with Users(lab, Schedule(10, {"a": 1, "b": 2}, downloads)) as playing:
        assert playing.done.wait(90)

    assert playing.journal.failures == []
    received = [
        int(lab[name].run("cat /sys/class/net/wan/statistics/rx_bytes").stdout) for name in ("g1", "g2")
    ]
    assert min(received) > 0.25 * sum(received)
