"""The evening's traffic has the rates, sizes and spells that the manual gives."""

from collections import Counter
from statistics import fmean, median, pvariance

import networkx as nx
import pytest

from fairmesh.errors import InputError
from fairmesh_lab.evening.schedule import evening, link_cuts
from tests.data import case
from tests.namespaces import mesh


@pytest.fixture(scope="module")
def long_evening():
    network = mesh("a-b-g", nodes={"a": {"demand_mbps": 4}, "b": {"demand_mbps": 2}, "g": {"demand_mbps": 0}})
    return evening(network, load=0.5, seed=0, duration_s=500_000)


def test_a_router_s_mean_rate_is_the_load_times_its_demand(long_evening):
    rates_mbps = Counter()
    for download in long_evening.downloads:
        rates_mbps[download.router] += download.size_mbit / long_evening.duration_s

    assert rates_mbps == pytest.approx({"a": 2, "b": 1}, rel=0.06)
    assert set(long_evening.calls) == {"a", "b", "g"}
    assert {download.server for download in long_evening.downloads} == set(range(1, 251))


def test_sizes_are_pareto_between_their_bounds(long_evening):
    sizes_s = [download.size_mbit / 20 for download in long_evening.downloads]

    assert (min(sizes_s), max(sizes_s)) == pytest.approx((0.15, 20), rel=0.03)
    assert max(sizes_s) <= 20
    assert median(sizes_s) == pytest.approx(0.15 * 2 ** (1 / 1.2), rel=0.02)


def test_downloads_come_in_spells(long_evening):
    """In a short window, a source that is on a third of the time has variance m + 2m², less a little."""
    windows = Counter(download.at_s // 3 for download in long_evening.downloads if download.router == "a")
    counts = [windows[number] for number in range(int(long_evening.duration_s / 3))]

    assert pvariance(counts) == pytest.approx(fmean(counts) + 2 * fmean(counts) ** 2, rel=0.08)


def test_a_seed_fixes_the_evening_and_a_short_one_is_the_start_of_a_long_one():
    grid = case("grid25")
    short, whole = evening(grid, 0.5, seed=1, duration_s=60), evening(grid, 0.5, seed=1)

    assert short.downloads == [download for download in whole.downloads if download.at_s < 60]
    assert short.downloads != evening(grid, 0.5, seed=2, duration_s=60).downloads


def test_cuts_come_one_at_a_time_and_leave_the_mesh_whole():
    network = mesh("g-a-b-c-g", "b-leaf")

    events = link_cuts(network, seed=0, duration_s=2000)

    assert [event.do for event in events] == ["cut", "restore"] * 50
    assert [event.at_s for event in events] == sorted(event.at_s for event in events)
    for event in events:
        assert nx.is_connected(nx.restricted_view(nx.Graph(list(network.arcs())), [], [event.link]))
    assert link_cuts(mesh("g-a-b"), seed=0) == []


@pytest.mark.parametrize(
    ("network", "load", "complaint"),
    [(mesh("a-g", capacity_mbps=None), 1, "no link has capacity_mbps"), (mesh("a-g"), 1e6, "lower --load")],
)
def test_an_evening_that_cannot_be_drawn_says_why(network, load, complaint):
    with pytest.raises(InputError, match=complaint):
        evening(network, load, seed=0)
