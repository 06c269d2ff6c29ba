"""A channel for each pair of dishes, by their antenna patterns, which the air-time model does not have."""

import numpy as np

from fairmesh.design.sites import Sites
from fairmesh.design.topology import Topology
from fairmesh.network.radio.propagation import Floats
from fairmesh.network.radio.terrain import Indexes

# A generic dish: all of its gain near its axis, and this much less anywhere else.
_HALF_BEAM_DEG, _SIDE_LOBE_DB = 10.0, -25.0
_SWEEPS = 4


def dish_channels(sites: Sites, topology: Topology) -> dict[int, int]:
    """By relay, the channel of its link to its parent: the one that brings the least interference.

    Dishes on one roof differ while channels last. Taken from the gateways outwards, a link meets chosen
    channels at one end only, so the first sweep already achieves that.
    """
    relays = np.flatnonzero(topology.by_dish)
    relays = relays[np.argsort(topology.depth[relays], kind="stable")]
    coupling_mw, same_roof = _coupling(sites, relays, topology.parent[relays])
    tuned = np.zeros((len(relays), sites.most_dishes))
    for _ in range(_SWEEPS):
        for link in range(len(relays)):
            tuned[link] = 0
            tuned[link, np.lexsort((coupling_mw[link] @ tuned, same_roof[link] @ tuned))[0]] = 1
    return {int(relay): sites.dish.channels[row.argmax()] for relay, row in zip(relays, tuned, strict=True)}


def _coupling(sites: Sites, relays: Indexes, parents: Indexes) -> tuple[Floats, Floats]:
    """Between every two links: the strongest signal from one to the other, and whether they share a roof."""
    roof, target = np.append(relays, parents), np.append(parents, relays)
    between = np.ix_(roof, roof)
    off_axis_deg = np.abs(
        (sites.bearing_deg[between] - sites.bearing_deg[roof, target][:, None] + 180) % 360 - 180
    )
    pattern_db = np.where(off_axis_deg <= _HALF_BEAM_DEG, 0, _SIDE_LOBE_DB)
    signal_dbm = sites.backbone.signal_dbm[between] + pattern_db + pattern_db.T
    signal_mw = 10 ** (signal_dbm / 10) * sites.backbone.hears[between]
    by_link = (2, len(relays), 2, len(relays))
    same_roof = (roof == roof[:, None]).reshape(by_link).any(axis=(0, 2))
    return signal_mw.reshape(by_link).max(axis=(0, 2)), same_roof.astype(np.float64)
