"""Which links a report draws from the side, and what it says of each."""

from collections.abc import Iterable

import numpy as np

from fairmesh.network.model import Network
from fairmesh.network.names import router_names
from fairmesh.network.radio.description import Radio
from fairmesh.network.radio.terrain import Terrain
from fairmesh.report.view import SideView

_MOST_SIDE_VIEWS = 60


def side_views(network: Network, terrain: Terrain, links: Iterable[tuple[str, str, Radio]]) -> list[SideView]:
    """Of the links with the least room. Each is given by its ends and its radio."""
    index, names = {node.id: place for place, node in enumerate(network.nodes)}, router_names(network)
    drawn = []
    for source, target, radio in links:
        if source not in index or target not in index:
            continue
        if (length_m := terrain.distance_m[index[source], index[target]]) < 1:
            continue
        side = terrain.profiles(np.array([index[source]]), np.array([index[target]]), radio)
        clearance = float(side.clearance[0])
        view = SideView(
            f"{length_m:,.0f} m: {_room(clearance, radio)}",
            names[source],
            names[target],
            side.along_m[0].tolist(),
            side.ground_m[0].tolist(),
            side.ray_m[0].tolist(),
            (radio.fresnel_clearance * side.fresnel_radius_m[0]).tolist(),
        )
        drawn.append((clearance, view))
    return [view for _, view in sorted(drawn, key=lambda pair: pair[0])[:_MOST_SIDE_VIEWS]]


def _room(clearance: float, radio: Radio) -> str:
    if clearance < 0:
        return "the ground blocks the line of sight"
    if clearance < radio.fresnel_clearance:
        return f"only {clearance:.0%} of the Fresnel zone is clear"
    return (
        f"{clearance:.0%} of the Fresnel zone is clear"
        if clearance < 1
        else "the whole Fresnel zone is clear"
    )
