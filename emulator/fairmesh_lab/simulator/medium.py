"""The links between simulated routers: who hears a packet, and when."""

from dataclasses import dataclass, field
from random import Random

from fairmesh.network import Network
from fairmesh_agent.protocol.base.effects import NextHop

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


@dataclass
class Arc:
    """One direction of a link."""

    sender: str
    receiver: str
    hop: NextHop
    """The receiver, as the sender knows it."""
    source: NextHop
    """The sender, as the receiver knows it."""
    capacity_mbps: float
    loss: float
    unicast_loss: float
    passes_multicast: bool = True
    passes_unicast: bool = True
    carrier: bool = True


@dataclass
class Segment:
    """An interface of one router, and the arcs that leave by it."""

    name: str
    address: str
    radio: str | None
    arcs: dict[str, Arc] = field(default_factory=dict)
    """By the receiver's address."""
    sent_bytes: int = 0


class Medium:
    """The links that name one radio at a router share an interface there. Every other link has its own."""

    def __init__(self, network: Network, conditions: Conditions, rng: Random) -> None:
        self.conditions = conditions
        self._rng = rng
        self.segments: dict[str, dict[str, Segment]] = {node.id: {} for node in network.nodes}
        self.arcs: dict[tuple[str, str], Arc] = {}
        links = network.arcs()
        by_medium: dict[tuple[str, str, bool], Segment] = {}
        ends = {}
        for (a, b), link in links.items():
            radio = link.properties.source_radio or links[b, a].properties.target_radio
            key = (a, radio or b, radio is None)
            if key not in by_medium:
                name = f"m{len(self.segments[a])}"
                by_medium[key] = self.segments[a][name] = Segment(
                    name, f"fe80::{len(by_medium) + 1:x}", radio
                )
            ends[a, b] = by_medium[key]
        for (a, b), link in links.items():
            near, far, figures = ends[a, b], ends[b, a], link.properties
            hop, source = NextHop(near.name, far.address), NextHop(far.name, near.address)
            arc = Arc(
                a, b, hop, source, figures.capacity_limit_mbps, figures.loss, figures.loss**UNICAST_TRIES
            )
            self.arcs[a, b] = near.arcs[far.address] = arc

    def arc_to(self, sender: str, hop: NextHop) -> Arc | None:
        return self.segments[sender][hop.interface].arcs.get(hop.address)

    def delays_s(self, arc: Arc, multicast: bool) -> tuple[float, ...]:
        """When copies of a packet arrive: never, once or twice."""
        if not (arc.passes_multicast if multicast else arc.passes_unicast):
            return ()
        conditions, random = self.conditions, self._rng.random
        if (loss := arc.loss if multicast else arc.unicast_loss) and random() < loss:
            return ()
        if conditions.loss and random() < conditions.loss:
            return ()
        delay_s = conditions.delay_s + conditions.jitter_s * random()
        if conditions.duplication and random() < conditions.duplication:
            return delay_s, delay_s + conditions.delay_s + conditions.jitter_s * random()
        return (delay_s,)
