"""The air-time model, worked out from what neighbours tell each other. It is the planners' model.

A radio loses all of the time in which a neighbour sends or receives on its channel, and half of that in
which a neighbour's neighbour sends. Neighbours are the routers to which we have a link on any channel.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache

from fairmesh_agent.protocol.base.context import fingerprint
from fairmesh_agent.protocol.base.neighbour import Neighbour
from fairmesh_agent.protocol.wire.messages import MAX_RECEIVED, MAX_SENDERS, Airtime, Sent

FAR_SHARE = 0.5

Uses = Iterable[tuple[Neighbour, float]]
"""Links, each with its airtime."""


@lru_cache(maxsize=64)
def channel_id(channel: str) -> int:
    return fingerprint(channel) & 0xFFFF


def _busiest(entries: Iterable[Sent]) -> tuple[Sent, ...]:
    return tuple(sorted(entries, key=lambda entry: (-entry.airtime, entry)))


def own_airtime(router_id: int, sent: Uses, received: Uses) -> Airtime:
    def summed(uses: Iterable[tuple[int, Neighbour, float]]) -> tuple[Sent, ...]:
        totals: dict[tuple[int, int], float] = defaultdict(float)
        for sender, neighbour, airtime in uses:
            if airtime and (channel := neighbour.link.channel):
                totals[sender, channel_id(channel)] += airtime
        return _busiest(Sent(*key, airtime) for key, airtime in totals.items())

    return Airtime(
        summed((router_id, *use) for use in sent)[:MAX_SENDERS],
        summed((use[0].router_id, *use) for use in received)[:MAX_RECEIVED],
    )


def with_neighbours(own: Airtime, neighbours: Mapping[int, Airtime]) -> Airtime:
    theirs = (sent for id_, told in neighbours.items() for sent in told.sent if sent.router_id == id_)
    return own._replace(sent=(own.sent + _busiest(theirs))[:MAX_SENDERS])


def heard(router_id: int, own: Airtime, neighbours: Mapping[int, Airtime]) -> dict[int, float]:
    """By channel, the time that our radio loses to links which are not its own."""
    near = {router_id, *neighbours}
    lost: dict[int, float] = defaultdict(float)
    shares: dict[tuple[int, int], float] = {}
    for id_, told in neighbours.items():
        for sender, channel, airtime in told.sent:
            # A neighbour's own word counts, and not another's copy of it.
            if sender == id_ or not (sender in near or (sender, channel) in shares):
                shares[sender, channel] = 1.0 if sender == id_ else FAR_SHARE
                lost[channel] += shares[sender, channel] * airtime
    for told in neighbours.values():
        for sender, channel, airtime in told.received:
            if sender not in near:
                lost[channel] += (1 - shares.get((sender, channel), 0.0)) * airtime
    for sender, channel, airtime in own.received:
        lost[channel] -= shares.get((sender, channel), 0.0) * airtime
    return {channel: max(0.0, airtime) for channel, airtime in lost.items()}
