"""Why a site needs a line of its own, and whether a taller mast would spare it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fairmesh.design.layout import Layout
from fairmesh.design.sites import Flags, Sites
from fairmesh.network.names import router_names
from fairmesh.network.radio.coverage import coverage
from fairmesh.text import counted

_MASTS_M = (15, 20, 25, 30, 40)


def notes_on_isolated_lines(layout: Layout) -> Iterator[str]:
    """One for each new line that is there because no radio reaches its sites from an earlier one."""
    sites, names = layout.sites, router_names(layout.sites.network)
    new = np.flatnonzero(layout.is_gateway & ~sites.wired)
    gateways = sites.wired.copy()
    for site in new[np.argsort(-layout.load_mbps[new], kind="stable")]:
        reached = sites.within_reach(gateways)
        if gateways.any() and (group := layout.path[:, site] & ~reached).any():
            note = (
                f"{names[sites.ids[site]]} gets a line, since no radio reaches "
                f"{counted(int(group.sum()), 'site')} there"
            )
            if mast := _lowest_mast(sites, group, reached):
                mast_m, near, far = mast
                note += f"; a mast of {mast_m} m at {names[near]} would see {names[far]}"
            yield note
        gateways[site] = True


def _lowest_mast(sites: Sites, group: Flags, reached: Flags) -> tuple[int, str, str] | None:
    if not sites.terrain:
        return None
    in_range = coverage(sites.network, sites.dish, own_antennas=False).capacity_mbps > 0
    one, other = np.nonzero(
        in_range & (group & sites.may_relay)[:, None] & reached & (sites.may_relay | sites.wired)
    )
    for mast_m in _MASTS_M if len(one) else ():
        raised = replace(sites.terrain, mast_m=np.where(group, mast_m, sites.terrain.mast_m))
        clearance = raised.clearances(one, other, sites.dish)
        if clearance[best := clearance.argmax()] >= sites.dish.fresnel_clearance:
            return mast_m, sites.ids[one[best]], sites.ids[other[best]]
    return None
