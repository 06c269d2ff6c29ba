import math
from itertools import combinations
from statistics import median

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairmesh import Network, generate_mesh
from fairmesh.report.layout import lay_out
from fairmesh.report.svg import network_map

NOWHERE = {"x_m": None, "y_m": None}


def test_known_positions_stay_and_an_unplaced_router_goes_among_its_neighbours():
    layout = lay_out(generate_mesh("grid", 25).with_nodes({"n13": NOWHERE}))
    assert layout.guessed == {"n13"}
    assert layout.positions["n2"] == (200, 0)
    assert math.dist(layout.positions["n13"], (400, 400)) < 100


def test_locations_become_metres_even_across_the_date_line():
    places = {"west": (60, 179.99), "east": (60, -179.99)}
    nodes = [
        {"id": id_, "properties": {"location": {"lat": lat, "lng": lng}}}
        for id_, (lat, lng) in places.items()
    ]
    at = lay_out(Network(nodes=nodes)).positions
    assert at["east"][0] - at["west"][0] == pytest.approx(1112, abs=1)


@pytest.mark.parametrize("side", [7, 40])
def test_a_grid_without_positions_unfolds(side):
    network = generate_mesh("grid", side**2)
    at = lay_out(network, by_links=True).positions
    hop = median(math.dist(at[link.source], at[link.target]) for link in network.links)
    corners = [at[f"n{number}"] for number in (1, side, side**2 - side + 1, side**2)]
    assert min(math.dist(*pair) for pair in combinations(corners, 2)) > 0.6 * (side - 1) * hop


@given(
    st.lists(st.none() | st.tuples(st.integers(0, 2), st.integers(0, 1)), min_size=1, max_size=12),
    st.sets(st.tuples(st.integers(0, 11), st.integers(0, 11)), max_size=15),
)
def test_every_router_gets_a_spot_of_its_own(spots, pairs):
    network = Network(
        nodes=[
            {"id": index, "properties": {"x_m": spot[0], "y_m": spot[1]} if spot else {}}
            for index, spot in enumerate(spots)
        ],
        links=[{"source": a, "target": b} for a, b in pairs if a < b < len(spots)],
    )
    positions = lay_out(network).positions.values()
    assert len(set(positions)) == len(spots)
    assert all(math.isfinite(x + y) for x, y in positions)
    assert network_map(network).count("router, demand") == len(spots)
