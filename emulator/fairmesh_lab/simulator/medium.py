"""The links between simulated routers: who hears a packet, and when."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from random import Random

from fairmesh.network import Network
from fairmesh.network.airtime import AirTime, Radio, radios_of, shared_channel
from fairmesh.network.model import Link
from fairmesh_agent.protocol.base.effects import ETHERNET_MTU, NextHop
from fairmesh_agent.protocol.base.neighbour import per_mbps

UNICAST_TRIES = 4


@dataclass(frozen=True)
class Conditions:
    """Trouble on every link, besides the network file's `loss`."""

    loss: float = 0.0
    """Hits unicast in full too, as a full queue would."""
    delay_s: float = 0.002
    jitter_s: float = 0.0
    """Each packet takes up to this much longer, so packets overtake each other."""
    duplication: float = 0.0


@dataclass(eq=False)
class Arc:
    """One direction of a link."""

    sender: str
    receiver: str
    hop: NextHop
    """The receiver, as the sender knows it."""
    source: NextHop
    """The sender, as the receiver knows it."""
    link: Link
    unicast_loss: float
    uses: dict[Hashable, float]
    """The share of the link's own time, and of each radio's that hears it, that one Mbit/s takes."""
    needs: list[Hashable]
    """The link, and the radios at its ends. A radio that no traffic needs limits nothing."""
    passes_multicast: bool = True
    passes_unicast: bool = True
    carrier: bool = True
    largest_packet_bytes: int = ETHERNET_MTU
    """Larger ones are dropped in silence."""


@dataclass
class Segment:
    """An interface of one router, and the arcs that leave by it."""

    name: str
    address: str
    radio: str | None
    arcs: dict[str, Arc] = field(default_factory=dict)
    """By the receiver's address."""
    sent_bytes: int = 0
    mtu: int = ETHERNET_MTU

    @property
    def channel(self) -> str | None:
        """As its agent is told it."""
        channels = {shared_channel(arc.link) for arc in self.arcs.values()}
        return str(channel) if len(channels) == 1 and (channel := channels.pop()) is not None else None


class Medium:
    """The links that name one radio at a router share an interface there. Every other link has its own."""

    def __init__(self, network: Network, conditions: Conditions, rng: Random) -> None:
        self.conditions = conditions
        self._rng = rng
        self.segments: dict[str, dict[str, Segment]] = {node.id: {} for node in network.nodes}
        self.links: dict[tuple[str, str], list[Arc]] = {}
        self._by_medium: dict[Radio | tuple[str, str, int], Segment] = {}
        air_time, arcs = AirTime(network), network.all_arcs()
        for (a, b), links in arcs.items():
            for index, (link, back) in enumerate(zip(links, arcs[b, a], strict=True)):
                near, far = self._segment(link, back, index), self._segment(back, link, index)
                own, rate = (min(a, b), max(a, b), index), per_mbps(link.properties.capacity_limit_mbps)
                near.arcs[far.address] = arc = Arc(
                    a,
                    b,
                    NextHop(near.name, far.address),
                    NextHop(far.name, near.address),
                    link,
                    link.properties.loss**UNICAST_TRIES,
                    {own: rate} | {radio: share * rate for radio, share in air_time.shares(link).items()},
                    [own, *air_time.ends(link)],
                )
                self.links.setdefault((a, b), []).append(arc)
        self.arcs = {ends: links[0] for ends, links in self.links.items()}
        """The fastest link between each two routers."""

    def _segment(self, link: Link, back: Link, index: int) -> Segment:
        radio = radios_of(link)[0] or radios_of(back)[1]
        key, own = radio or (link.source, link.target, index), self.segments[link.source]
        if key not in self._by_medium:
            name, address = f"m{len(own)}", f"fe80::{len(self._by_medium) + 2:x}"
            self._by_medium[key] = own[name] = Segment(name, address, radio.name if radio else None)
        return self._by_medium[key]

    def reverse(self, arc: Arc) -> Arc:
        return self.segments[arc.receiver][arc.source.interface].arcs[arc.source.address]

    def arc_to(self, sender: str, hop: NextHop) -> Arc | None:
        return self.segments[sender][hop.interface].arcs.get(hop.address)

    def delays_s(self, arc: Arc, multicast: bool) -> tuple[float, ...]:
        """When copies of a packet arrive: never, once or twice."""
        if not (arc.passes_multicast if multicast else arc.passes_unicast):
            return ()
        conditions, random = self.conditions, self._rng.random
        if (loss := arc.link.properties.loss if multicast else arc.unicast_loss) and random() < loss:
            return ()
        if conditions.loss and random() < conditions.loss:
            return ()
        delay_s = conditions.delay_s + conditions.jitter_s * random()
        if conditions.duplication and random() < conditions.duplication:
            return delay_s, delay_s + conditions.delay_s + conditions.jitter_s * random()
        return (delay_s,)
