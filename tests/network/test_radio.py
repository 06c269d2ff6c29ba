"""From a datasheet and positions to links."""

import json

import numpy as np
import pytest

from fairmesh import InputError, load_network
from fairmesh.network.radio.coverage import coverage
from fairmesh.network.radio.description import radio_of
from fairmesh.network.radio.links import with_radio_links
from fairmesh.network.radio.propagation import earth_bulge_m, fresnel_radius_m, path_loss_db
from fairmesh.network.routes import given_parents, given_routes, routes_of
from tests.network.hills import sites

# In free space at 1 GHz, 1 km loses 92.45 dB. So -62.45 dBm arrive there, and 6.02 dB less at 2 km.
DATASHEET = {
    "frequency_mhz": 1000,
    "tx_power_dbm": 20,
    "antenna_gain_dbi": 6,
    "cable_loss_db": 1,
    "path_loss_exponent": 2,
    "fade_margin_db": 10,
    "efficiency": 0.5,
    "channels": [7],
    "rates": [{"mbps": 50, "sensitivity_dbm": -72.5}, {"mbps": 10, "sensitivity_dbm": -79}],
}


@pytest.mark.parametrize(
    ("distance_m", "frequency_mhz", "published_db"),
    [
        pytest.param(10_000, 10_000, 132.4478, id="MathWorks, fspl"),
        pytest.param(1000, 1000, 92.44778, id="Hostetter, sdr.free_space_path_loss"),
        pytest.param(2000, 1000, 98.46838, id="the same, twice as far"),
    ],
)
def test_free_space_loss_matches_published_examples(distance_m, frequency_mhz, published_db):
    assert path_loss_db(distance_m, frequency_mhz) == pytest.approx(published_db, abs=1e-4)


def test_fresnel_zone_matches_a_published_example():
    """Tom Salmon, "WiFi (2.4Ghz) Link Calculation": 1 km from a height of 8 m to one of 1 m."""
    along_m = np.arange(1000.0)
    radius_m = fresnel_radius_m(along_m, 1000, 2400)
    underground = along_m[8 - 7 * along_m / 1000 < radius_m]
    assert radius_m[500] == pytest.approx(5.6, abs=0.05)
    assert underground[[0, -1]] == pytest.approx([371.181, 990.905], abs=2)


def test_the_bulge_gives_the_radio_horizon():
    """It lies 4.12 km × √height away, so two masts of 100 m just see each other over twice 41.2 km."""
    assert earth_bulge_m(np.array(41_200.0), 82_400) == pytest.approx(100, rel=0.005)


def test_each_pair_gets_the_best_rate_that_keeps_the_fade_margin():
    network = sites({"a": (0, 0), "b": (1000, 0), "c": (3000, 0), "d": (20_000, 0)}, radio=DATASHEET)
    links = {(link.source, link.target): link for link in with_radio_links(network).links}
    assert {ends: link.properties.capacity_mbps for ends, link in links.items()} == {
        ("a", "b"): 25,
        ("b", "c"): 5,
    }
    assert {link.medium.channel for link in links.values()} == {7}
    cover = coverage(network, radio_of(network))
    assert cover.signal_dbm[0, 1] == pytest.approx(-62.45, abs=0.01)
    assert cover.hears[0].tolist() == [False, True, True, False]


def test_a_better_antenna_helps_in_both_directions():
    network = sites({"a": (0, 0), "b": {"x_m": 2000, "y_m": 0, "antenna_gain_dbi": 13}}, radio=DATASHEET)
    assert coverage(network, radio_of(network)).capacity_mbps.tolist() == [[0, 25], [25, 0]]


def test_a_rate_needs_its_sensitivity_above_the_noise():
    radio = radio_of(sites({}, radio=DATASHEET))
    assert radio.noise_dbm == pytest.approx(-95, abs=0.05)
    assert [radio.sinr_db(mbps) for mbps in (5, 6, 1000)] == pytest.approx([16, 22.5, 22.5], abs=0.05)


def test_a_table_of_positions_gets_links_from_a_preset(tmp_path):
    (tmp_path / "roofs.csv").write_text("id,x_m,y_m\na,0,0\nb,100,0\nc,9000,0\n")
    notes = []
    network = load_network(tmp_path / "roofs.csv", radio="omni-5ghz", on_note=notes.append)
    assert [(link.source, link.target) for link in network.links] == [("a", "b")]
    assert "kept 1 router without any link: c" in notes


def test_a_stored_file_with_a_remark_under_radio_still_opens(tmp_path):
    document = sites({"a": (0, 0), "b": (1, 0)}, radio="whatever we had").to_document()
    (tmp_path / "old.json").write_text(json.dumps(document | {"links": [{"source": "a", "target": "b"}]}))
    assert radio_of(load_network(tmp_path / "old.json")) is None


@pytest.mark.parametrize(
    ("radio", "message"),
    [
        ("omni-5gh", "properties.radio: unknown preset .did you mean 'omni-5ghz'"),
        ({"tx_power_db": 20}, "properties.radio.tx_power_db: no such setting .did you mean 'tx_power_dbm'"),
        ({"rates": [{"mbps": 6, "sensitivity_dbm": 90}]}, r"rates\[0\].sensitivity_dbm: .* less than 0"),
        ({"channels": [1, 1]}, "listed twice"),
        (5, "expected the name of a preset"),
        ({"tx_power_dbm": -40}, "links no two routers; the nearest are 500 m apart"),
    ],
)
def test_a_bad_radio_is_explained(radio, message):
    with pytest.raises(InputError, match=message):
        with_radio_links(sites({"a": (0, 0), "b": (500, 0)}, radio=radio))


def routed(routes):
    places = {"g": {"x_m": 0, "y_m": 0, "gateway": True}, "a": (100, 0), "b": (200, 0), "far": (9000, 0)}
    return with_radio_links(sites(places, radio="omni-5ghz", routes=routes))


def test_routes_and_parents_convert_both_ways():
    parents = {"b": "a", "a": "g"}
    assert given_routes(routed(routes_of(parents))) == {"b": ["b", "a", "g"], "a": ["a", "g"]}
    assert given_parents(routed({"b": ["b", "a", "g"]})) == parents


@pytest.mark.parametrize(
    ("routes", "message"),
    [
        ({"a": ["a", "gg"]}, "routes.a: unknown node 'gg'"),
        ({"a": ["g"]}, "must begin with 'a'"),
        ({"a": ["a", "b"]}, "'b', which is no gateway"),
        ({"a": ["a", "b", "a", "g"]}, "twice"),
        ({"far": ["far", "g"]}, "no link from 'far' to 'g'"),
        ({"a": ["a", "b", "g"], "b": ["b", "a", "g"]}, "no forest"),
        ({"a": "g"}, "routes.a: .*list"),
    ],
)
def test_bad_routes_are_explained(routes, message):
    with pytest.raises(InputError, match=message):
        given_parents(routed(routes))
