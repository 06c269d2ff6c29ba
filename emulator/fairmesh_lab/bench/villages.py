"""Tables of sites for the design benchmark: nothing but names, positions and one gateway."""

from typing import Literal

import numpy as np

Shape = Literal["scattered", "hamlets", "road"]

_SITES_A_HAMLET, _HAMLET_M, _ROADSIDE_M = 15, 120.0, 60.0


def sites_table(shape: Shape, sites: int, extent_m: float, seed: int) -> str:
    """As CSV. The gateway is any site, so often one at the edge."""
    rng = np.random.default_rng(seed)
    if shape == "scattered":
        places = rng.uniform(0, extent_m, (sites, 2))
    elif shape == "hamlets":
        centres = rng.uniform(0, extent_m, (max(2, sites // _SITES_A_HAMLET), 2))
        places = rng.choice(centres, sites) + rng.normal(0, _HAMLET_M, (sites, 2))
    else:
        along = rng.uniform(0, extent_m, sites)
        bends = extent_m / 10 * np.sin(2 * np.pi * along / extent_m)
        places = np.column_stack([along, bends + rng.normal(0, _ROADSIDE_M, sites)])
    rows = (f"site-{n + 1},{x:.0f},{y:.0f},{'' if n else 'yes'}\n" for n, (x, y) in enumerate(places))
    return "id,x_m,y_m,gateway\n" + "".join(rows)
