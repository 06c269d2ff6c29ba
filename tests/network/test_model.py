import networkx as nx
import pytest

from fairmesh import InputError, Network, generate_mesh
from fairmesh.network.generators import refit
from fairmesh.network.geometry import distances_m


def placed(*places):
    return Network(nodes=[{"id": f"n{index}", "properties": at} for index, at in enumerate(places)])


def test_a_link_listed_once_serves_both_ways_and_one_listed_twice_differs():
    network = Network(
        nodes=[{"id": name} for name in "abc"],
        links=[
            {"source": "a", "target": "b", "properties": {"source_radio": "5GHz", "capacity_mbps": 3}},
            {"source": "b", "target": "c", "properties": {"capacity_mbps": 5}},
            {"source": "c", "target": "b", "properties": {"capacity_mbps": 7}},
        ],
    )
    arcs = {"".join(ends): link.properties for ends, link in network.arcs().items()}
    assert {ends: arc.capacity_mbps for ends, arc in arcs.items()} == {"ab": 3, "ba": 3, "bc": 5, "cb": 7}
    assert (arcs["ba"].source_radio, arcs["ba"].target_radio) == (None, "5GHz")


def test_changing_nodes_leaves_the_original_alone():
    network = placed({}, {})
    assert network.with_nodes({"n1": {"gateway": True}}).gateways == ["n1"]
    assert network.gateways == []


def test_distances_are_straight_lines_or_great_circles():
    assert distances_m(placed({"x_m": 0, "y_m": 0}, {"x_m": 3, "y_m": 4}))[0, 1] == 5
    across_the_date_line = placed(*({"location": {"lat": 0, "lng": lng}} for lng in (179.5, -179.5)))
    assert distances_m(across_the_date_line)[0, 1] == pytest.approx(111_195, abs=1)


def test_distances_need_one_kind_of_position_everywhere():
    with pytest.raises(InputError, match="'n1' has no position"):
        distances_m(placed({"x_m": 0, "y_m": 0}, {}))
    with pytest.raises(InputError, match="one kind"):
        distances_m(placed({"x_m": 0, "y_m": 0}, {"location": {"lat": 1, "lng": 1}}))


@pytest.mark.parametrize("topology", ["grid", "hexagonal", "random"])
@pytest.mark.parametrize("routers", [1, 2, 17, 200])
def test_generated_meshes_are_connected_and_repeatable(topology, routers):
    network = generate_mesh(topology, routers, seed=3)
    assert len(network.nodes) == routers
    assert network.gateways
    assert nx.is_strongly_connected(network.graph())
    assert network == generate_mesh(topology, routers, seed=3)


def test_inner_routers_have_four_neighbours_on_a_grid_and_six_on_hexagons():
    assert generate_mesh("grid", 25).graph().out_degree("n13") == 4
    assert generate_mesh("hexagonal", 25).graph().out_degree("n13") == 6


def test_refitting_changes_only_what_is_asked():
    network = generate_mesh("grid", 36)
    changed = refit(network, gateways=7, capacity_mbps=5)
    assert len(changed.gateways) == 7
    assert {link.properties.capacity_mbps for link in changed.links} == {5}
    assert refit(network) == network
    with pytest.raises(InputError, match="37 gateways do not fit"):
        refit(network, gateways=37)
