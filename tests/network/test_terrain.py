"""Line of sight and Fresnel clearance, over made-up and real ground."""

import sys
from itertools import combinations

import numpy as np
import pytest
from rasterio.warp import transform

from fairmesh import InputError
from fairmesh.network.radio.coverage import coverage
from fairmesh.network.radio.description import radio_of
from fairmesh.network.radio.elevation import read_terrain
from fairmesh.network.radio.links import apply_radio, with_radio_links
from tests.network.hills import UTM_32N, jacksboro, ridge, sites, write_geotiff

ACROSS = {"west": (5, 500), "east": (1005, 500)}


@pytest.mark.parametrize(
    ("wall_m", "linked", "heard"),
    [(7.7, True, True), (7.9, False, True), (12, False, True), (14, False, False)],
)
def test_a_wall_takes_the_link_before_it_takes_the_sight(tmp_path, wall_m, linked, heard):
    """The ray is 10 m up, and the zone's radius at the wall is 3.68 m, of which 2.21 m must be free."""
    network = sites(ACROSS, radio="omni-5ghz")
    terrain, _ = read_terrain(ridge(tmp_path / "ridge.tif", wall_m), network)
    cover = coverage(network, radio_of(network), terrain)
    assert (cover.capacity_mbps[0, 1] > 0, cover.hears[0, 1]) == (linked, heard)


def test_a_taller_mast_clears_the_wall(tmp_path):
    network = sites(ACROSS | {"tower": {"x_m": 1005, "y_m": 510, "mast_m": 40}})
    network, notes = apply_radio(network, None, ridge(tmp_path / "ridge.tif", 20))
    assert {(link.source, link.target) for link in network.links} == {("west", "tower"), ("east", "tower")}
    assert "assumed the radio omni-5ghz" in notes[0]


def test_a_listed_link_stays_but_is_named(tmp_path):
    surveyed = with_radio_links(sites(ACROSS, radio="omni-5ghz"))
    network, notes = apply_radio(surveyed, None, ridge(tmp_path / "ridge.tif", 20))
    assert network.links == surveyed.links
    assert notes == ["kept 1 listed link that the ground obstructs: west to east"]


def test_latitudes_find_their_place_in_a_projected_file(tmp_path):
    heights = np.arange(100, dtype=np.int16).reshape(10, 10)
    path = write_geotiff(tmp_path / "utm.tif", heights, 500_000, 5_200_000, 100, UTM_32N)
    lng, lat = transform(UTM_32N, "EPSG:4326", [500_250, 500_750], [5_199_650, 5_199_150])
    network = sites({str(i): {"location": {"lat": lat[i], "lng": lng[i]}} for i in (0, 1)}, radio="omni-5ghz")
    profile = read_terrain(path, network)[0].profiles(np.array([0]), np.array([1]), radio_of(network))
    assert profile.ground_m[0, [0, -1]] == pytest.approx([32, 87], abs=0.01)


def test_real_hills_as_geotiff_and_as_srtm_agree_with_a_walk_over_the_grid(tmp_path):
    path, heights, location = jacksboro(tmp_path)
    row, columns = 150, range(10, 400, 13)
    network = sites(
        {str(column): {"location": location(row, column)} for column in columns}, radio="dish-5ghz"
    )
    radio = radio_of(network)
    cover = coverage(network, radio, read_terrain(path, network)[0])

    verdicts = set()
    for (i, a), (j, b) in combinations(enumerate(columns), 2):
        km = cover.distance_m[i, j] / 1000
        near = np.linspace(0, km, b - a + 1)[1:-1]
        ray = np.interp(near, [0, km], heights[row, [a, b]] + 10)
        needed = near * (km - near) / 17 + 0.6 * 17.32 * np.sqrt(near * (km - near) / (km * 5.65))
        spare_m = (ray - heights[row, a + 1 : b] - needed).min()
        if abs(spare_m) > 1 and km < 15:
            assert (cover.capacity_mbps[i, j] > 0) == (spare_m > 0), (a, b)
            verdicts.add(spare_m > 0)
    assert verdicts == {True, False}

    tile = np.full((1201, 1201), -32768, dtype=">i2")
    top, left = round((37 - location(0, 0)["lat"]) * 1200), round((location(0, 0)["lng"] + 85) * 1200)
    tile[top : top + heights.shape[0], left : left + heights.shape[1]] = heights
    tile.tofile(tmp_path / "N36W085.hgt")
    from_tile = coverage(network, radio, read_terrain(tmp_path / "N36W085.hgt", network)[0])
    assert (from_tile.capacity_mbps == cover.capacity_mbps).all()


def test_a_gap_is_filled_unless_a_node_stands_in_it(tmp_path):
    path = ridge(tmp_path / "gap.tif", -9999)
    terrain, notes = read_terrain(path, sites(ACROSS))
    assert terrain.height_m.min() == 0
    assert notes == ["assumed the nearest known height for 6 cells of gap.tif"]
    with pytest.raises(InputError, match="no height at lost"):
        read_terrain(path, sites(ACROSS | {"lost": (505, 500)}))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent.tif", "no such file"),
        ("text.tif", "cannot be read as a GeoTIFF"),
        ("cut.tif", "cannot be read as a GeoTIFF"),
        ("text.hgt", "such as N46E007.hgt"),
        ("degrees.tif", "needs a latitude and a longitude"),
        ("ridge.tif", "spans 0 to 1010 east .* leaves out far"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, name, message):
    (tmp_path / "text.tif").write_text("hello")
    (tmp_path / "text.hgt").write_text("hello")
    write_geotiff(tmp_path / "degrees.tif", np.zeros((2, 2)), 7, 47, 0.1, "EPSG:4326")
    (tmp_path / "cut.tif").write_bytes(ridge(tmp_path / "ridge.tif", 0).read_bytes()[:2000])
    far = {"far": (2000, 0)} if name == "ridge.tif" else {}
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_terrain(tmp_path / name, sites(ACROSS | far))


def test_without_rasterio_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match=r"fairmesh\[terrain\]"):
        read_terrain("any.tif", sites(ACROSS))
