"""The replay in ns-3. What needs ns-3 itself is skipped where that is not installed, in CI too."""

import pytest

from fairmesh import InputError, Network, plan_forest
from fairmesh_lab.bench.air import ns3
from fairmesh_lab.bench.air.cases import generated_cases, kept_cases
from fairmesh_lab.lab.errors import LabUnavailableError
from tests.service.parts import ROOT


def line(*channels, spacing_m=200):
    """Router 0 is the gateway, and only the last has demand."""
    places = [{"x_m": spacing_m * n, "y_m": 0, "demand_mbps": 0} for n in range(len(channels) + 1)]
    places[0]["gateway"], places[-1]["demand_mbps"] = True, 1
    links = [
        {"source": n, "target": n + 1, "properties": {"capacity_mbps": ns3.ONE_HOP_MBPS, "channel": channel}}
        for n, channel in enumerate(channels)
    ]
    nodes = [{"id": n, "properties": place} for n, place in enumerate(places)]
    return Network.model_validate({"nodes": nodes, "links": links})


@pytest.mark.parametrize("last", [-40, -1, 0, 3, 4, 77])
def test_the_search_finds_the_last_level_that_passes(last):
    assert ns3.last_passing(lambda number: number <= last, 0) == last


def test_every_case_can_be_replayed_and_half_are_new():
    kept, generated = kept_cases(ROOT / "tests/cases"), generated_cases()
    assert len(kept) == len(generated) == 8
    assert all(ns3.decoding_range_m(network) for network in (kept | generated).values())
    assert len({network.label for network in (kept | generated).values()}) == 8


def test_links_that_no_range_explains_are_refused():
    network = line(36, 36).with_nodes({"2": {"x_m": 10}})
    with pytest.raises(InputError, match="no radio range"):
        ns3.Replay(network, plan_forest(network))


@pytest.mark.parametrize(("channels", "share"), [((36,), 1), ((36, 40), 1), ((36, 36), 1 / 2)])
def test_a_relay_halves_the_rate_unless_it_has_two_channels(channels, share):
    try:
        ns3.program()
    except LabUnavailableError as error:
        pytest.skip(str(error))
    network = line(*channels)
    replay = ns3.Replay(network, plan_forest(network))
    _, arrived_mbps = replay.trial(7, seconds=1, share=0)
    assert arrived_mbps == pytest.approx(share * ns3.ONE_HOP_MBPS, rel=0.07)
    assert not replay.trial(7, seconds=1)[0]
    assert replay.trial(0.8 * arrived_mbps, seconds=1)[0]
