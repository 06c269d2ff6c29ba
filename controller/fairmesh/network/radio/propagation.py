"""What distance and the Earth do to a radio path. Every function also takes arrays."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fairmesh.network.geometry import EARTH_RADIUS_M

Floats = NDArray[np.float64]

_LIGHT_M_PER_US = 299.792458
# The standard atmosphere bends a ray as if the Earth were this much larger.
_REFRACTION = 4 / 3


def path_loss_db(distance_m: ArrayLike, frequency_mhz: float, exponent: float = 2.0) -> Floats:
    """Free space for the first metre, then the log-distance model. An exponent of 2 is free space."""
    first_metre_db = 20 * np.log10(4 * np.pi * frequency_mhz / _LIGHT_M_PER_US)
    return np.asarray(first_metre_db + 10 * exponent * np.log10(np.maximum(distance_m, 1.0)))


def fresnel_radius_m(along_m: Floats, length_m: Floats | float, frequency_mhz: float) -> Floats:
    """Of the first zone, `along_m` from one end of the path."""
    wavelength_m = _LIGHT_M_PER_US / frequency_mhz
    return np.sqrt(wavelength_m * along_m * (length_m - along_m) / np.maximum(length_m, 1e-9))


def earth_bulge_m(along_m: Floats, length_m: Floats | float) -> Floats:
    """How far level ground rises above the chord between the path's ends."""
    return along_m * (length_m - along_m) / (2 * _REFRACTION * EARTH_RADIUS_M)
