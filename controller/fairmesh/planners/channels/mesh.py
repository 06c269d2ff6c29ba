"""The problem as a forest's mesh, in which every radio link is there once for each channel it could be on.

A pool has a radio for each of its channels, and is the group that limits how many of them a forest may use.
The arcs of one link, and the radios of one pool, are numbered in the order of their channels.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from fairmesh.network.airtime import Radio
from fairmesh.network.model import Channel
from fairmesh.planners.channels.radios import Pool, Radios
from fairmesh.planners.forest.air import NO_GROUP, NO_RADIO, Air
from fairmesh.planners.forest.mesh import Indexes, Mesh, build_mesh
from fairmesh.planners.forest.settings import ForestSettings


@dataclass(frozen=True, eq=False)
class Choices:
    mesh: Mesh
    radios: list[tuple[Pool, Channel] | None]
    """What each of the mesh's radios stands for."""
    rank: Indexes
    """By arc, the place of its channel among its link's."""
    width: Indexes
    """By arc, how many channels its link could be on. A cable counts as one."""

    def arcs_like(self, arc: int) -> range:
        first = arc - self.rank[arc]
        return range(first, first + self.width[arc])


def build_choices(radios: Radios) -> Choices:
    """The air-time model is asked once, with all on one channel. Each channel then gets its own copy."""
    names = {pool: str(number) for number, pool in enumerate(radios.pools)}
    links = [link for span in radios.spans for link in span.on(0, names[span.near], names[span.far])]
    one = build_mesh(radios.network.model_copy(update={"links": radios.cables + links}), ForestSettings())

    pools = [radios.pools[int(radio.name)] for radio in one.air.radios]
    tunings = [(pool, channel) for pool in pools for channel in pool.channels]
    column = {channel: index for index, channel in enumerate(dict.fromkeys(c for _, c in tunings))}
    widths = np.array([1, *(len(pool.channels) for pool in pools)])
    group = np.arange(len(widths)).repeat(widths)
    channel = np.array([0, *(column[channel] for _, channel in tunings)])
    radio_on = np.full((len(widths), len(column) or 1), NO_RADIO, dtype=np.int32)
    radio_on[group, channel] = np.arange(len(group))

    width = widths[one.radios[:, 0]]
    origin = np.arange(len(width)).repeat(width)
    rank = np.arange(len(origin)) - (width.cumsum() - width)[origin]
    ends = (widths.cumsum() - widths)[one.radios[origin]] + rank[:, None]

    def copied(shares: csr_array) -> csr_array:
        rows = shares[origin]
        heard = radio_on[rows.indices, channel[ends[:, 0]].repeat(np.diff(rows.indptr))]
        result = csr_array((rows.data * (heard != NO_RADIO), heard, rows.indptr), (len(origin), len(group)))
        result.eliminate_zeros()
        return result

    air = Air(
        radios={Radio(pool.router, f"{names[pool]}/{c}"): at for at, (pool, c) in enumerate(tunings, 1)},
        ends=ends,
        shares=copied(one.air.shares),
        least_shares=copied(one.air.least_shares),
        group=group + NO_GROUP,
        group_size=np.array([len(group), *(pool.size for pool in pools)]),
    )
    mesh = replace(
        one,
        tail=one.tail[origin],
        head=one.head[origin],
        capacity_mbps=one.capacity_mbps[origin],
        metric=one.metric[origin],
        number=np.arange(len(origin)),
        air=air,
        media=[None] * len(origin),
    )
    return Choices(mesh, [None, *tunings], rank, width[origin])
