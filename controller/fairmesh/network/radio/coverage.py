"""Who can talk to whom, how fast, and who merely disturbs whom."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fairmesh.network.geometry import distances_m
from fairmesh.network.model import Network
from fairmesh.network.radio.description import Radio
from fairmesh.network.radio.propagation import Floats
from fairmesh.network.radio.terrain import Terrain


@dataclass(frozen=True)
class Coverage:
    """Symmetric matrices over the nodes, in file order."""

    distance_m: Floats
    signal_dbm: Floats
    """At full power, antennas included, as if nothing stood in the way."""
    capacity_mbps: Floats
    """0 where there is no link."""
    hears: NDArray[np.bool_]
    """Wider than the links: it takes neither the fade margin nor a clear Fresnel zone."""


def coverage(
    network: Network, radio: Radio, terrain: Terrain | None = None, *, own_antennas: bool = True
) -> Coverage:
    """With `own_antennas`, a node's `antenna_gain_dbi` replaces the radio's."""
    distance_m = distances_m(network)
    signal_dbm = radio.signal_at_1m_dbm - 10 * radio.path_loss_exponent * np.log10(np.maximum(distance_m, 1))
    if own_antennas:
        gains_dbi = [node.properties.antenna_gain_dbi for node in network.nodes]
        extra_db = np.array([0.0 if gain is None else gain - radio.antenna_gain_dbi for gain in gains_dbi])
        signal_dbm += extra_db + extra_db[:, None]
    np.fill_diagonal(signal_dbm, -np.inf)

    capacity_mbps = np.zeros_like(distance_m)
    for rate in sorted(radio.rates, key=lambda rate: rate.mbps):
        capacity_mbps[signal_dbm - radio.fade_margin_db >= rate.sensitivity_dbm] = radio.capacity_mbps(rate)
    hears = signal_dbm >= radio.weakest_signal_dbm
    if terrain:
        one, other = np.nonzero(np.triu(hears))
        clearance = np.full_like(distance_m, -np.inf)
        clearance[one, other] = clearance[other, one] = terrain.clearances(one, other, radio)
        capacity_mbps[clearance < radio.fresnel_clearance] = 0
        # A ridge that grazes the ray lets a signal by. One that covers the zone takes 16 dB or more.
        hears &= clearance > -1
    return Coverage(distance_m, signal_dbm, capacity_mbps, hears)
