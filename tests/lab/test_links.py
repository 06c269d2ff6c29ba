"""The medium itself, with no routing daemon: rates, loss, priority and each kind of fault."""

import select
import socket
from contextlib import suppress

import pytest

from fairmesh import assess
from fairmesh.errors import InputError
from fairmesh.network import Network
from fairmesh_lab.lab import Traffic
from fairmesh_lab.lab.static import static_routes
from fairmesh_lab.lab.survey import live_forest
from tests.namespaces import mesh

pytestmark = pytest.mark.lab

CS6 = 0xC0


class Wire:
    """Datagrams from one router straight to its neighbour."""

    def __init__(self, lab, source, target, *, multicast=False, traffic_class=0):
        self.receiver = lab[target].socket(socket.AF_INET6)
        self.receiver.bind(("::", 0))
        self.receiver.setblocking(False)
        self.sender = lab[source].socket(socket.AF_INET6)
        self.sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, traffic_class)
        self.sender.setblocking(False)
        interface = lab[source].interfaces[target]
        address = lab[target].link_local_address(source)
        # Known in advance, so that lost neighbour solicitations do not count.
        mac = lab[target].path(f"/sys/class/net/{lab[target].interfaces[source]}/address").read_text().strip()
        lab[source].run(f"ip neighbour replace {address} lladdr {mac} dev {interface}")
        index = int(lab[source].path(f"/sys/class/net/{interface}/ifindex").read_text())
        self.address = ("ff02::1" if multicast else address, self.receiver.getsockname()[1], 0, index)
        lab[source].link_local_address(target)

    def send(self, count, size=10):
        for _ in range(count):
            with suppress(OSError):
                self.sender.sendto(bytes(size), self.address)

    def collect(self, quiet_s):
        received = 0
        while select.select([self.receiver], [], [], quiet_s)[0]:
            received += len(self.receiver.recv(1))
        return received

    def delivered(self, count):
        received = 0
        for _ in range(count // 10):
            self.send(10)
            received += self.collect(0)
        return (received + self.collect(0.1)) / count


def test_loss_hits_multicast_in_full_and_unicast_after_four_tries(open_lab):
    lab = open_lab(mesh("a-g", loss=0.6, capacity_mbps=None))

    assert Wire(lab, "a", "g", multicast=True).delivered(4000) == pytest.approx(0.4, abs=0.04)
    assert Wire(lab, "g", "a").delivered(4000) == pytest.approx(1 - 0.6**4, abs=0.03)


@pytest.mark.parametrize(
    ("how", "passing"),
    [
        ("silent", set()),
        ("carrier", set()),
        ("one-way", {"back"}),
        ("unicast", {"multicast"}),
    ],
)
def test_a_cut_stops_just_what_it_should_until_it_is_restored(open_lab, how, passing):
    lab = open_lab(mesh("a-g"))
    wires = {
        "out": Wire(lab, "a", "g"),
        "back": Wire(lab, "g", "a"),
        "multicast": Wire(lab, "a", "g", multicast=True),
    }

    lab.faults.cut_link("a", "g", how)
    assert {name for name, wire in wires.items() if wire.delivered(10)} == passing
    assert lab["a"].path("/sys/class/net/m0/carrier").read_text() == ("0\n" if how == "carrier" else "1\n")

    lab.faults.restore_link("g", "a")
    lab.wait_for(lambda: Wire(lab, "a", "g").delivered(10) == 1, "the link to work again")


def test_faults_that_overlap_end_independently(open_lab):
    lab = open_lab(mesh("a-b-g"))
    lab.faults.cut_link("a", "b")
    lab.faults.cut_router("b")
    assert lab.faults.describe() == ["link a b", "router b"]
    assert Wire(lab, "b", "g").delivered(10) == 0

    lab.faults.restore_router("b")

    assert Wire(lab, "b", "g").delivered(10) == 1
    assert Wire(lab, "a", "b").delivered(10) == 0


def test_an_unplugged_link_comes_back_as_a_new_interface(open_lab):
    lab = open_lab(mesh("a-g"))
    index = lab["a"].path("/sys/class/net/m0/ifindex")
    before = index.read_text()

    lab.faults.unplug_link("a", "g")
    assert not index.exists()
    lab.faults.plug_link("a", "g")

    assert index.read_text() != before
    assert Wire(lab, "a", "g").delivered(10) == 1


@pytest.mark.parametrize(("how", "next_hop_answers"), [("down", False), ("silent", False), ("nowhere", True)])
def test_a_cut_uplink_takes_the_gateway_offline(open_lab, how, next_hop_answers):
    lab = open_lab(mesh("g"))
    lab.wait_until_online()
    provider = lab.layout.uplink_address("g", 4, "provider").partition("/")[0]

    lab.faults.cut_uplink("g", how)
    assert lab.online(families=[4], timeout_s=0.2) | lab.online(families=[6], timeout_s=0.2) == set()
    assert (lab["g"].run(f"ping -c1 -W0.3 {provider}", check=False).returncode == 0) == next_hop_answers
    assert (lab["g"].interface_towards() is None) == (how == "down")

    lab.faults.restore_uplink("g")
    lab.wait_until_online()


def test_control_traffic_passes_a_full_queue_and_is_counted_in_whole_frames(open_lab):
    lab = open_lab(mesh("a-g", capacity_mbps=1), scale=100)
    data, control = Wire(lab, "a", "g"), Wire(lab, "a", "g", traffic_class=CS6)
    before = lab.control_bytes()["a"]

    data.send(60, size=1000)
    control.send(10, size=1000)

    assert control.collect(0.3) == 10
    assert data.collect(0) < 10
    frame_bytes = 1000 + 8 + 40 + 14
    # The kernel's own multicast reports may add a few small frames.
    assert 0 <= lab.control_bytes()["a"] - before - 70 * frame_bytes < 500


RADIOS = {"source_radio": "r", "target_radio": "r"}


@pytest.mark.parametrize(
    ("network", "carried_mbps"),
    [
        pytest.param(mesh("a-b-g", capacity_mbps=10), 10, id="links"),
        pytest.param(mesh("a-b-g", uplink_mbps=8), 8, id="uplink"),
        pytest.param(mesh("a-b-g", capacity_mbps=10, **RADIOS), 5, id="one radio halves"),
        pytest.param(
            mesh("a-b-g", capacity_mbps=25, links={"a-b": {"capacity_mbps": 10}}, **RADIOS),
            1 / (1 / 25 + 1 / 10),
            id="airtime adds up",
        ),
    ],
)
def test_a_path_carries_what_the_planner_says(open_lab, network, carried_mbps):
    lab = open_lab(network, scale=2)
    with static_routes(lab, {"a": "b", "b": "g"}), Traffic(lab, {"a": 0.9 * carried_mbps}) as traffic:
        # A busy machine can spoil a try, but not make it pass.
        lab.wait_for(
            lambda: traffic.measure(1)["a"].share > 0.99, "a little less to get through", timeout_s=30
        )

        traffic.set_rates({"a": 1.25 * carried_mbps})

        def overflows():
            delivery = traffic.measure(0.5)["a"]
            return max(delivery.up, delivery.down) < 0.87

        lab.wait_for(overflows, "a little more to overflow both ways", timeout_s=30)


@pytest.mark.parametrize(
    ("links", "parents", "carried_mbps"),
    [
        pytest.param("g-a-b-h", {"a": "g", "b": "h"}, 10 / 2, id="neighbours share"),
        pytest.param("a-g-x-h-b", {"a": "g", "b": "h"}, 10 / 1.5, id="senders two hops apart lose half"),
        pytest.param("g-a-x-y-b-h", {"a": "g", "b": "h"}, 10, id="idle radios hold nothing back"),
    ],
)
def test_links_on_one_channel_share_the_air(open_lab, links, parents, carried_mbps):
    network = mesh(links, capacity_mbps=10, channel=36).with_nodes({"h": {"gateway": True}})
    assert assess(network, parents).service_level == pytest.approx(carried_mbps)
    lab = open_lab(network, scale=2)
    with static_routes(lab, parents), Traffic(lab, dict.fromkeys(parents, 0.9 * carried_mbps)) as traffic:

        def least_share():
            return min(delivery.down for delivery in traffic.measure(1).values())

        lab.wait_for(lambda: least_share() > 0.99, "a little less to get through", timeout_s=30)
        traffic.set_rates(dict.fromkeys(parents, 1.25 * carried_mbps))
        lab.wait_for(lambda: least_share() < 0.87, "a little more to overflow", timeout_s=30)


@pytest.mark.parametrize("capacity_mbps", [0, 1e-9, 1e12])
def test_any_capacity_that_a_file_may_hold_can_be_wired(open_lab, capacity_mbps):
    lab = open_lab(mesh("a-b-g", capacity_mbps=capacity_mbps, uplink_mbps=capacity_mbps, **RADIOS), scale=10)

    assert Wire(lab, "a", "b", traffic_class=CS6).delivered(10) == 1


def test_naming_what_is_not_there_is_explained(open_lab):
    lab = open_lab(mesh("alpha-beta-g"))

    with pytest.raises(InputError, match=r"no router 'alpah' \(did you mean 'alpha'\?\)"):
        lab.faults.cut_router("alpah")
    with pytest.raises(InputError, match="alpha has no link to g; its neighbours are beta"):
        lab.faults.cut_link("alpha", "g")
    with pytest.raises(InputError, match="beta has no uplink; the gateways are g"):
        lab.faults.cut_uplink("beta")


def test_two_links_between_the_same_routers_are_both_built_and_the_one_in_use_is_assessed(open_lab):
    """The faster is on the channel that b keeps busy."""
    links = [("a", "g1", 36, 20), ("a", "g1", 149, 15), ("b", "g1", 36, 20)]
    document = mesh("a-g1-b", nodes={"a": {"demand_mbps": 5}, "b": {"demand_mbps": 10}}).to_document()
    document["links"] = [
        {"source": a, "target": b, "properties": {"channel": channel, "capacity_mbps": mbps}}
        for a, b, channel, mbps in links
    ]
    lab = open_lab(Network.model_validate(document))
    lab.start()

    lab.wait_for(lambda: live_forest(lab).service_level == pytest.approx(2), "a to take the free channel")

    assert live_forest(lab).links["a"].channel == 149
    assert {each["channel"] for each in lab["a"].agent.status()["neighbours"]} == {"36", "149"}
    lab.faults.cut_link("a", "g1", "carrier")
    lab.wait_for(lambda: lab["a"].agent.status()["role"] == "detached", "both links to be cut")
