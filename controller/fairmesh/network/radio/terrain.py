"""The ground between the nodes, and how much room it leaves a link."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fairmesh.network.radio.description import Radio
from fairmesh.network.radio.propagation import Floats, earth_bulge_m, fresnel_radius_m

Indexes = NDArray[np.intp]

_SAMPLES_A_CELL = 2
_LEAST_SAMPLES = 33
_SAMPLES_A_BATCH = 500_000


@dataclass(frozen=True)
class Profiles:
    """One row a path, and one column a point along it. Heights are above the elevation file's datum."""

    along_m: Floats
    ground_m: Floats
    """With the Earth's bulge, so that the ray is straight."""
    ray_m: Floats
    fresnel_radius_m: Floats

    @property
    def clearance(self) -> Floats:
        """The least room under each ray, in radii of the first Fresnel zone. Below 0, it is blocked."""
        room_m = (self.ray_m - self.ground_m)[:, 1:-1]
        return np.asarray((room_m / np.maximum(self.fresnel_radius_m[:, 1:-1], 1e-9)).min(axis=1))


@dataclass(frozen=True)
class Terrain:
    """A grid of heights, and one network's nodes on it, in file order."""

    height_m: NDArray[np.float32]
    cell: Floats
    """Each node's row and column. Whole numbers are the centres of cells."""
    distance_m: Floats
    mast_m: Floats
    """NaN where a node has no height of its own."""

    def profiles(self, one: Indexes, other: Indexes, radio: Radio) -> Profiles:
        from scipy.ndimage import map_coordinates  # slow to load, and needed only with terrain

        share = np.linspace(0, 1, self._samples(one, other).max())
        start, end = self.cell[one].T[:, :, None], self.cell[other].T[:, :, None]
        points = start + (end - start) * share
        ground_m = map_coordinates(self.height_m, points, order=1, mode="nearest", output=np.float64)
        mast_m = np.where(np.isnan(self.mast_m), radio.mast_m, self.mast_m)
        from_m, to_m = ground_m[:, :1] + mast_m[one, None], ground_m[:, -1:] + mast_m[other, None]
        length_m = self.distance_m[one, other][:, None]
        along_m = length_m * share
        return Profiles(
            along_m,
            ground_m + earth_bulge_m(along_m, length_m),
            from_m + (to_m - from_m) * share,
            fresnel_radius_m(along_m, length_m, radio.frequency_mhz),
        )

    def clearances(self, one: Indexes, other: Indexes, radio: Radio) -> Floats:
        """As `Profiles.clearance`, for any number of pairs. Each pair is sampled as it would be alone."""
        clearance = np.empty(len(one))
        samples = self._samples(one, other)
        for count in np.unique(samples):
            alike = np.flatnonzero(samples == count)
            for batch in np.array_split(alike, min(len(alike), 1 + len(alike) * count // _SAMPLES_A_BATCH)):
                clearance[batch] = self.profiles(one[batch], other[batch], radio).clearance
        return clearance

    def _samples(self, one: Indexes, other: Indexes) -> Indexes:
        cells = np.abs(self.cell[one] - self.cell[other]).max(axis=1)
        return np.asarray(np.maximum(_LEAST_SAMPLES, np.ceil(cells).astype(np.intp) * _SAMPLES_A_CELL + 1))
