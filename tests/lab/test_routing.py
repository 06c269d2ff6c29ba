"""Real agents carry real packets over a balanced forest."""

import pytest

from fairmesh.network import load_network
from fairmesh_lab.lab import INTERNET_ADDRESS, Traffic
from fairmesh_lab.lab.survey import level_for_all, live_forest
from tests.data import CASES, community_file
from tests.namespaces import mesh

pytestmark = pytest.mark.lab


@pytest.mark.parametrize(("name", "optimum"), [("grid25", 0.952), ("leipzig-68", 1.64)])
def test_every_router_is_online_at_nine_tenths_of_the_best_service_level(open_lab, name, optimum):
    path = CASES / "grid25.json" if name == "grid25" else community_file(f"real/{name}.json")
    lab = open_lab(load_network(path), scale=5)
    lab.start()

    lab.wait_until_online()

    def balanced():
        return level_for_all(live_forest(lab)) >= 0.9 * optimum

    lab.wait_for(balanced, "the forest to balance", timeout_s=120, every_s=0.5)
    lab.wait_for(lambda: lab.parents(6) == lab.parents(4), "both families to take the same routes")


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


def test_a_hot_spot_of_tcp_traffic_is_measured_and_spread_over_both_gateways(open_lab):
    lab = open_lab(mesh("a-g1", "b-g1", "a-c-g2", "b-c", uplink_mbps=5))
    for router in lab.routers.values():
        router.measure_demand()
    lab.faults.cut_uplink("g2")
    lab.start()
    lab.wait_until_online()

    with Traffic(lab, {"a": 3.5, "b": 3.5}, "tcp") as traffic:
        assert min(delivery.share for delivery in traffic.measure(2).values()) < 0.9
        lab.faults.restore_uplink("g2")

        def both_are_served():
            return min(delivery.share for delivery in traffic.measure(1).values()) > 0.95

        lab.wait_for(both_are_served, "the hot spot to be relieved", timeout_s=120)
    assert {lab.path("a")[-1], lab.path("b")[-1]} == {"g1", "g2"}
