"""Elevation files for tests: made-up ridges, and the real grid that Debian's python-matplotlib-data ships."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
from rasterio.transform import Affine

from fairmesh.network import Network

# The Jacksboro fault in Tennessee, at 3 arc seconds, from the US Geological Survey.
JACKSBORO = Path("/usr/share/matplotlib/mpl-data/sample_data/jacksboro_fault_dem.npz")
UTM_32N = "EPSG:32632"


def write_geotiff(path, heights, west, north, step, crs, **more):
    rows, columns = heights.shape
    grid = {"height": rows, "width": columns, "transform": Affine(step, 0, west, 0, -step, north)}
    with rasterio.open(
        path, "w", driver="GTiff", count=1, dtype=heights.dtype, crs=crs, **grid, **more
    ) as file:
        file.write(heights, 1)
    return path


def ridge(path, height_m, **more):
    """Level ground from 0 to 1,010 m east and north, with a wall along x = 505."""
    heights = np.zeros((101, 101), dtype=np.float32)
    heights[:, 49:52] = height_m
    return write_geotiff(path, heights, 0, 1010, 10, UTM_32N, **more)


def jacksboro(folder):
    """The file, its heights, and the latitude and longitude of a cell's centre."""
    if not JACKSBORO.exists():
        pytest.skip("python-matplotlib-data is not installed")
    data = np.load(JACKSBORO)
    west, north, step = float(data["xmin"]), float(max(data["ymin"], data["ymax"])), float(data["dx"])
    path = write_geotiff(folder / "jacksboro.tif", data["elevation"], west, north, step, "EPSG:4326")

    def location(row, column):
        return {"lat": north - (row + 0.5) * step, "lng": west + (column + 0.5) * step}

    return path, data["elevation"], location


def sites(places, **properties):
    """Each place is (x, y), or a node's properties."""
    nodes = [
        {"id": name, "properties": place if isinstance(place, dict) else {"x_m": place[0], "y_m": place[1]}}
        for name, place in places.items()
    ]
    return Network.model_validate({"nodes": nodes, "properties": properties})
