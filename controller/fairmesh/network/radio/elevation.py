"""Reading the heights around a network from a GeoTIFF or an SRTM tile, through rasterio."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairmesh.errors import InputError
from fairmesh.network.geometry import distances_m
from fairmesh.network.model import Network
from fairmesh.network.radio.propagation import Floats
from fairmesh.network.radio.terrain import Terrain
from fairmesh.text import counted, some_of

_MOST_CELLS = 100_000_000
# No land is lower or higher. Files often mark a gap with -32768 or -9999, and do not say so.
_LOWEST_M, _HIGHEST_M = -500, 9000
_FOOT_M = 0.3048


def read_terrain(path: str | Path, network: Network) -> tuple[Terrain, list[str]]:
    """The terrain, and notes on what was assumed."""
    try:
        import rasterio
    except ImportError as error:
        raise InputError("terrain needs rasterio: pip install 'fairmesh[terrain]'") from error
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    distance_m = distances_m(network)
    # Naming the driver keeps GDAL from formats that fetch other files or addresses.
    srtm = path.suffix.lower() == ".hgt"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path.resolve(), driver="SRTMHGT" if srtm else "GTiff") as raster:
                height_m, cell = _heights_around(raster, _cells(raster, network))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError) as error:
        kind = "an SRTM tile under its own name, such as N46E007.hgt" if srtm else "a GeoTIFF"
        raise InputError(f"{path}: cannot be read as {kind}: {error.__cause__ or error}") from error

    gaps = ~((height_m >= _LOWEST_M) & (height_m <= _HIGHEST_M))
    row, column = np.rint(cell).astype(np.intp).clip(0, np.array(gaps.shape) - 1).T
    if names := _names(network, gaps[row, column]):
        raise InputError(f"{path}: it has no height at {names}")
    notes = []
    if gaps.any():
        from scipy.ndimage import distance_transform_edt

        height_m = height_m[tuple(distance_transform_edt(gaps, return_distances=False, return_indices=True))]
        notes.append(
            f"assumed the nearest known height for {counted(int(gaps.sum()), 'cell')} of {path.name}"
        )
    mast_m = np.array([node.properties.mast_m for node in network.nodes], dtype=np.float64)
    return Terrain(height_m, cell, distance_m, mast_m), notes


def _cells(raster: Any, network: Network) -> Floats:
    """Each node's row and column in the whole raster."""
    from rasterio.warp import transform

    if raster.transform.is_identity:
        raise InputError("it does not say where on Earth it lies")
    if raster.count >= 3:
        raise InputError(f"it has {raster.count} bands, so it is a picture and not a grid of heights")
    places = [node.properties for node in network.nodes]
    locations = [place.location for place in places if place.location]
    in_metres = not raster.crs or (raster.crs.is_projected and raster.crs.linear_units_factor[1] == 1)
    if raster.crs and len(locations) == len(places):
        lng, lat = zip(*((location.lng, location.lat) for location in locations), strict=True)
        try:
            x, y = transform("EPSG:4326", raster.crs, lng, lat)
        except Exception as error:  # GDAL's own errors have no public class
            raise InputError(f"the nodes lie outside its map projection: {error}") from error
    elif in_metres and all(place.x_m is not None for place in places):
        x, y = zip(*((place.x_m, place.y_m) for place in places), strict=True)
    elif raster.crs:
        raise InputError("its coordinates are not metres, so every node needs a latitude and a longitude")
    else:
        raise InputError("it names no coordinate system, so every node needs x_m and y_m in its coordinates")
    column, row, _ = np.linalg.solve(np.reshape(tuple(raster.transform), (3, 3)), [x, y, np.ones(len(x))])
    inside = (row >= 0) & (row <= raster.height) & (column >= 0) & (column <= raster.width)
    if names := _names(network, ~inside):
        left, bottom, right, top = raster.bounds
        raise InputError(
            f"it spans {left:.8g} to {right:.8g} east and {bottom:.8g} to {top:.8g} north, "
            f"which leaves out {names}. `rio merge` joins tiles"
        )
    return np.asarray(np.column_stack([row, column]) - 0.5)


def _heights_around(raster: Any, cell: Floats) -> tuple[NDArray[np.float32], Floats]:
    """Only the part that the nodes span, and their places in it."""
    first = np.maximum(np.floor(cell.min(axis=0)), 0).astype(int)
    last = np.minimum(np.ceil(cell.max(axis=0)) + 1, raster.shape).astype(int)
    if (count := int(np.prod(last - first))) > _MOST_CELLS:
        raise InputError(
            f"the nodes span {count:,} cells, over {_MOST_CELLS:,}: `rio warp --res` coarsens it"
        )
    values = raster.read(1, window=tuple(zip(first.tolist(), last.tolist(), strict=True)), masked=True)
    height_m = values.astype(np.float32).filled(np.nan) * raster.scales[0] + raster.offsets[0]
    in_feet = any(word in (raster.units[0] or "").lower() for word in ("ft", "foot", "feet"))
    return height_m * (_FOOT_M if in_feet else 1), cell - first


def _names(network: Network, chosen: NDArray[np.bool_]) -> str:
    return some_of([network.nodes[index].id for index in np.flatnonzero(chosen)])
