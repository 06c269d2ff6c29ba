"""Routers on one channel: the forest, the bound and the exits count what each radio hears."""

from itertools import product
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairmesh import assess
from fairmesh.network.generators import generate_mesh
from fairmesh_agent.protocol.session.transmitter import ROOM_BYTES
from fairmesh_agent.protocol.wire import codec, messages
from fairmesh_lab.simulator import SimulatedMesh
from fairmesh_lab.simulator.traffic import Flow
from tests.protocol.meshes import gateway_of, network, settled, shares


def tuned(net, pick):
    links = [
        link.model_copy(update={"properties": link.properties.model_copy(update={"channel": pick(link)})})
        for link in net.links
    ]
    return net.model_copy(update={"links": links})


def best_level(net):
    routers = [node.id for node in net.nodes if node.id not in net.gateways]
    choices = [[far for near, far in net.arcs() if near == router] for router in routers]
    forests = (assess(net, dict(zip(routers, each, strict=True)), net.gateways) for each in product(*choices))
    return max(forest.service_level for forest in forests if not forest.unreachable)


@settings(max_examples=5, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10_000), st.sampled_from([(36,), (36, 149), (36, 149, None)]))
def test_the_agents_report_the_planners_service_level_and_a_true_bound(seed, channels):
    rng = Random(seed)
    net = tuned(generate_mesh("random", 7, gateways=2, seed=seed), lambda _: rng.choice(channels))

    mesh = settled(net, seed=seed)

    status, optimum = mesh.status(net.gateways[0]), best_level(net)
    assert status.service_level == pytest.approx(mesh.forest().service_level, rel=1e-4)
    assert 0.9 * optimum <= mesh.forest().service_level <= optimum * (1 + 1e-9) <= status.bound


def test_the_forest_keeps_away_from_a_radio_that_only_hears_the_traffic():
    """The way through a has room on its own radios, but gw1's hears it."""
    nodes = {"x": {"demand_mbps": 12}, "r": {"demand_mbps": 4}, "a": {"demand_mbps": 0}}
    net = network("x-gw1-a-gw2", "a-r-b-c-gw3", nodes=nodes)
    net = tuned(net, lambda link: 149 if {link.source, link.target} & {"b", "c"} else 36)

    mesh = settled(net)

    assert gateway_of(mesh, "r") == "gw3"
    assert mesh.forest().service_level == pytest.approx(best_level(net))


def test_the_multipliers_price_what_a_radio_hears():
    """Each radio alone could carry 10. With half of two neighbours' links, the prices tend to 5."""
    net = tuned(network("a-gw1-gw2-b", "gw1-gw3-c", "gw2-gw3", capacity_mbps=10), lambda _: 36)

    status = settled(net).status("a")

    assert status.service_level == pytest.approx(10 / 3)
    assert 10 / 2 <= status.bound < 1.1 * 10 / 2


@pytest.mark.parametrize(("busy_channel", "taken"), [(36, {"gw2"}), (11, {"gw1"})])
def test_new_connections_avoid_a_gateway_whose_radio_hears_others_traffic(busy_channel, taken):
    channels = {"r-gw1": 36, "r-a": 149, "a-gw2": 153, "gw1-gw3": 1, "gw3-x": busy_channel}
    links = {name: {"channel": channel} for name, channel in channels.items()}
    mesh = settled(network(*channels, links=links))
    mesh.configure("r", forbid_gateways=frozenset({"gw3"}))
    assert shares(mesh, "r") == {"gw1"}

    mesh.flows.add(Flow("x", "gw3"))
    mesh.start_sampling()
    mesh.run_for(10)

    assert shares(mesh, "r") == taken


def test_busy_time_that_the_mesh_does_not_explain_is_taken_off_the_link_at_both_ends():
    nodes = {"a": {"demand_mbps": 6}}
    mesh = SimulatedMesh(tuned(network("a-gw", nodes=nodes), lambda _: 36), traffic=True)

    def after(minutes, busy):
        for _ in range(12 * minutes):
            mesh.run_for(5)
            node = mesh.nodes["gw"]
            node.apply(node.router.set_busy_time("36", busy, node.now))
        (seen,) = mesh.status("a").neighbours
        return seen.foreign_airtime, round(seen.capacity_mbps, 3)

    assert after(10, busy=0.3) == (0, 20)
    assert after(20, busy=0.7) == (0.4, 12)
    assert mesh.status("a").service_level == pytest.approx(2)

    mesh.cut_link("a", "gw", "carrier")
    mesh.restore_link("a", "gw")
    assert after(1, busy=0.7) == (0.4, 12), "an interface that is opened again"


@pytest.mark.parametrize(("allows_for_loss", "is_discounted"), [(True, False), (False, True)])
def test_loss_is_taken_off_a_rate_once(allows_for_loss, is_discounted):
    mesh = SimulatedMesh(network("a-gw", links={"a-gw": {"loss": 0.3}}), raw_rates=True)
    mesh.run_for(300)

    node = mesh.nodes["a"]
    node.apply(node.router.set_link_capacity(mesh.medium.arcs["a", "gw"].hop, 20, node.now, allows_for_loss))

    assert (mesh.status("a").neighbours[0].capacity_mbps < 19) == is_discounted


def test_the_longest_distance_fits_in_a_packet():
    sent = (messages.Sent(2**32 - 1, 2**16 - 1, 0.5),)
    airtime = messages.Airtime(sent * messages.MAX_SENDERS, sent * messages.MAX_RECEIVED)
    radios = (messages.RadioState(1, 1, 0.5, 2.0, 4.0),) * messages.MAX_RADIOS
    air = messages.RoundAir(airtime, airtime, airtime.sent, radios, True)
    distance = messages.Distance(2**32 - 1, 2**32 - 1, 0.1, 100, 2**32 - 1, 0.1, air)

    encoded = codec.encode(distance)

    assert len(encoded) < ROOM_BYTES - 64
    assert codec.decode(codec.join([encoded])) == [distance]
