"""From a forest's channels to a channel for every radio, with few radios retuned and many links kept."""

from collections import Counter, defaultdict

import numpy as np
from scipy.optimize import linear_sum_assignment

from fairmesh.network.model import Channel, Medium
from fairmesh.planners.channels.mesh import Choices
from fairmesh.planners.channels.radios import Pool, Radios, tuned_radios
from fairmesh.planners.channels.result import Tuning
from fairmesh.planners.forest.routing import Routing

Chosen = dict[Pool, list[Channel]]


def tuning_of(radios: Radios, choices: Choices, routing: Routing) -> tuple[Tuning, dict[str, Medium]]:
    """Each radio's channel, and each router's link to its parent."""
    ends = [[choices.radios[radio] for radio in pair] for pair in choices.mesh.radios[routing.arc].tolist()]
    used = dict.fromkeys(end for pair in ends for end in pair if end)
    renamed = _nearest_to_today(radios.pools, list(used))
    chosen: Chosen = {pool: [] for pool in radios.pools}
    for pool, channel in used:
        chosen[pool].append(renamed[channel])
    _tune_spares(radios, chosen)

    tuning: Tuning = defaultdict(dict)
    for pool, channels in chosen.items():
        staying = {today: name for name, today in pool.today.items() if today in channels}
        moving = (name for name in pool.today if name not in staying.values())
        tuning[pool.router] |= {staying.get(channel) or next(moving): channel for channel in channels}
    media = dict.fromkeys(choices.mesh.ids, Medium())
    for router, (near, far) in zip(choices.mesh.ids, ends, strict=True):
        if near and far:
            channel = renamed[near[1]]
            media[router] = Medium(channel, *(tuned_radios(end[0], tuning)[channel] for end in (near, far)))
    ids = (node.id for node in radios.network.nodes if node.id in tuning)
    return {router: dict(sorted(tuning[router].items())) for router in ids}, media


def _nearest_to_today(pools: list[Pool], used: list[tuple[Pool, Channel]]) -> dict[Channel, Channel]:
    """Channels that the same radios may take can swap names, so swap them to retune the fewest."""
    lists = list(dict.fromkeys(pool.channels for pool in pools))
    alike = defaultdict(list)
    for channel in dict.fromkeys(channel for channels in lists for channel in channels):
        alike[tuple(channel in channels for channels in lists)].append(channel)
    kept = Counter((channel, today) for pool, channel in used for today in set(pool.today.values()))
    renamed: dict[Channel, Channel] = {}
    for channels in alike.values():
        counts = np.array([[kept[old, new] for new in channels] for old in channels])
        olds, news = linear_sum_assignment(counts, maximize=True)
        renamed |= {channels[old]: channels[new] for old, new in zip(olds, news, strict=True)}
    return renamed


def _tune_spares(radios: Radios, chosen: Chosen) -> None:
    """A radio that the forest does not need costs no air time, so it goes where it adds most spare links."""
    neighbours = defaultdict(list)
    for span in radios.spans:
        if not span.is_dead:
            neighbours[span.near].append(span.far)
            neighbours[span.far].append(span.near)
    for pool, channels in chosen.items():
        while len(channels) < pool.size:
            apart = [chosen[other] for other in neighbours[pool] if set(channels).isdisjoint(chosen[other])]
            gains = Counter(channel for theirs in apart for channel in theirs)
            free = [channel for channel in pool.channels if channel not in channels]
            channels.append(max(free, key=lambda channel: (gains[channel], channel in pool.today.values())))
