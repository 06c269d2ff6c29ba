"""Asking the `channels` planner for each radio's channel."""

import numpy as np

from fairmesh.design.draft import Draft
from fairmesh.design.sites import Flags
from fairmesh.network.model import Link, LinkProperties
from fairmesh.network.radio.links import LOCAL_RADIO, radio_link
from fairmesh.planners.channels import ChannelsPlan, plan_channels
from fairmesh.planners.channels.radios import TUNED_LOSS
from fairmesh.planners.common.run import Run

# The planner's work grows with the links that it may use, times the radios that hear each.
_NEAREST_STATIONS, _NEAREST_NEIGHBOURS = 4, 2
# Reading and verifying cannot be cut short. A slow machine manages this many pairs of radios a second.
_PAIRS_A_SECOND = 1500


def propose_channels(draft: Draft, run: Run) -> ChannelsPlan | None:
    """It starts from the draft's channels and routes. None if there is too little time."""
    sites, topology = draft.layout.sites, draft.topology
    in_range = (sites.local.capacity_mbps > 0) & topology.has_radio & topology.has_radio[:, None]
    pairs = np.argwhere(np.triu(in_range)).tolist()
    if not 0 < len(pairs) < run.remaining_s * _PAIRS_A_SECOND:
        return None
    usable = _usable(draft, in_range)
    dead = {"source_radio": LOCAL_RADIO, "target_radio": LOCAL_RADIO, "loss": 1.0}
    only_heard = LinkProperties.model_validate(dead | {"channel": sites.radio.channels[0]})

    def link(a: int, b: int) -> Link:
        if not usable[a, b]:
            return Link(source=sites.ids[a], target=sites.ids[b], properties=only_heard)
        channel = sites.radio.channels[topology.channel[a]]
        live = radio_link(sites.ids[a], sites.ids[b], float(sites.local.capacity_mbps[a, b]), channel)
        if topology.channel[a] == topology.channel[b]:
            return live
        untuned = live.properties.model_copy(update={"loss": 1.0, TUNED_LOSS: 0.0})
        return live.model_copy(update={"properties": untuned})

    dishes = [link for link in draft.network.links if link.properties.directional]
    network = draft.network.model_copy(update={"links": dishes + [link(a, b) for a, b in pairs]})
    if run.expired:
        return None
    return plan_channels(
        network, allowed=sites.radio.channels, radios=1, time_limit_s=run.remaining_s or 0.1, seed=run.seed
    )


def _usable(draft: Draft, in_range: Flags) -> Flags:
    def nearest(candidates: Flags, count: int) -> Flags:
        length_m = np.where(candidates, draft.layout.sites.distance_m, np.inf)
        return np.asarray(candidates & (np.argsort(np.argsort(length_m, kind="stable")) < count))

    usable = nearest(in_range & draft.layout.is_station, _NEAREST_STATIONS)
    usable |= nearest(in_range, _NEAREST_NEIGHBOURS)
    usable |= draft.topology.parent[:, None] == np.arange(len(usable))
    return np.asarray(usable | usable.T)
