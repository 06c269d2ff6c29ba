"""One prefix: what the neighbours offer, which of it is safe to use, and which is best.

The rule against loops is the feasibility condition of Babel (RFC 8966). A router remembers the least
distance that it has ever had, and takes a new next hop only if that neighbour is nearer still. Least
distances then fall strictly along every path, so no path can close. Where that rules out every offer, or
the best, the router asks the origin for a new seqno, which makes any distance less than all earlier ones.

It differs from Babel in three ways.

- The seqno belongs to the prefix, not to its origin: every origin of an anycast prefix raises it when
  asked. So the rule holds across origins too, where Babel allows passing loops.
- A route that leads down the forest is nearer than any other. Replies therefore follow the balanced
  forest, under the same rule as all other routes.
- The present next hop stays feasible however its distance grows, as its own least distance never does.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from fairmesh_agent.protocol.base.effects import NextHop
from fairmesh_agent.protocol.wire.messages import LARGEST_COUNT, MAX_METRIC, Advert, Origin

Distance = tuple[int, bool, float]


class Hop(NamedTuple):
    cost: int
    mtu: int | None


def _distance(advert: Advert) -> Distance:
    return -advert.seqno, advert.off_tree, advert.metric


class Destination:
    __slots__ = (
        "_asked",
        "_least",
        "advert",
        "candidates",
        "is_own",
        "origin",
        "prefix",
        "rivals",
        "via",
        "wanted",
    )

    def __init__(self, prefix: bytes) -> None:
        self.prefix = prefix
        self.candidates: dict[NextHop, Advert] = {}
        self.via: NextHop | None = None
        self.advert: Advert | None = None
        """Our own distance. None while there is no route."""
        self.origin: Origin | None = None
        """Of the last route that there was."""
        self.is_own = False
        self.rivals: tuple[NextHop, ...] = ()
        """Neighbours that route through us, and know of another origin."""
        self.wanted = 0
        """The greatest seqno that a neighbour is waiting for."""
        self._least: Distance | None = None
        self._asked: dict[NextHop, int] | None = None

    @property
    def origins(self) -> set[str]:
        return {advert.origin.node_id for advert in (self.advert, *self.candidates.values()) if advert}

    @property
    def is_anycast(self) -> bool:
        return bool(self.rivals) or (len(self.candidates) + self.is_own > 1 and len(self.origins) > 1)

    @property
    def has_requesters(self) -> bool:
        return self.wanted > (self.advert.seqno if self.advert else 0)

    # What the neighbours say.

    def heard(self, hop: NextHop, advert: Advert | None, anycast: bool = False) -> None:
        if anycast or self.rivals:
            self.rivals = (*(rival for rival in self.rivals if rival != hop), *[hop] * anycast)
        if advert:
            self.candidates[hop] = advert
        else:
            self.candidates.pop(hop, None)
            self.ask_again(hop)

    def requested(self, seqno: int) -> None:
        self.wanted = max(self.wanted, seqno)

    def ask_again(self, hop: NextHop) -> None:
        if self._asked:
            self._asked.pop(hop, None)

    def distrust(self, seqno_jump: int) -> None:
        """Our least distance was lost in a restart, so only a seqno newer than any before it is safe."""
        seqno = max((advert.seqno for advert in self.candidates.values()), default=0)
        floor = -min(seqno + seqno_jump, LARGEST_COUNT - 1), True, math.inf
        self._least = min(self._least or floor, floor)

    def may_predate_restart(self, advert: Advert) -> bool:
        """Only the very seqno that we chose is sure to be new: the offer that we went by may have lagged."""
        return self._least is not None and self._least[2] == math.inf and advert.seqno > -self._least[0]

    # Our own prefixes.

    def originate(self, origin: Origin, off_tree: bool, renew: bool) -> None:
        least_seqno = -self._least[0] if self._least else 0
        seqno = min(max(least_seqno + renew, self.wanted), LARGEST_COUNT)
        self.is_own = True
        self._take(None, Advert(seqno, off_tree, 0, origin))

    def disown(self) -> None:
        self.is_own = False

    # Choosing.

    def _is_feasible(self, hop: NextHop, advert: Advert) -> bool:
        return hop == self.via or self._least is None or _distance(advert) < self._least

    def select(self, hops: Mapping[NextHop, Hop], inherited: NextHop | None) -> dict[NextHop, int]:
        """Take the best feasible offer. Returns the seqnos that must now be asked for, and of whom.

        `inherited` is the next hop that the kernel has kept from before a restart.
        """
        # Anycast goes to the nearest origin, not to one that happens to be in our subtree.
        anycast = len(self.candidates) > 1 and len({a.origin.node_id for a in self.candidates.values()}) > 1

        def preference(hop: NextHop) -> tuple[bool, int, int]:
            advert = self.candidates[hop]
            off_tree = advert.off_tree or anycast
            # An origin renews its seqno when it moves, so of two ways down the tree the newer is right.
            return off_tree, 0 if off_tree else -advert.seqno, advert.metric + hops[hop].cost

        ranked = (
            sorted(self.candidates, key=preference) if len(self.candidates) > 1 else list(self.candidates)
        )
        better: list[NextHop] = []
        for hop in ranked:
            advert = self.candidates[hop]
            if hop == inherited or self._is_feasible(hop, advert):
                metric = advert.metric + hops[hop].cost
                if metric <= MAX_METRIC:
                    mtu = min(filter(None, (advert.mtu, hops[hop].mtu)), default=None)
                    self._take(hop, Advert(advert.seqno, advert.off_tree, metric, advert.origin, mtu))
                    return self._requests(better[:1])
            else:
                better.append(hop)
        self.via = self.advert = None
        return {} if inherited else self._requests(better)

    def _take(self, via: NextHop | None, advert: Advert) -> None:
        self.via, self.advert, self.origin = via, advert, advert.origin
        self._least = min(self._least or _distance(advert), _distance(advert))

    def _requests(self, unfeasible: list[NextHop]) -> dict[NextHop, int]:
        least_seqno = -self._least[0] if self._least else 0
        needs = {hop: least_seqno + (self.candidates[hop].seqno >= least_seqno) for hop in unfeasible}
        if self.has_requesters:
            for hop in [self.via] if self.via else unfeasible:
                needs[hop] = max(needs.get(hop, 0), self.wanted)
        # Sessions are reliable, and a neighbour keeps a request until it is met. So each is sent once.
        asked, self._asked = self._asked or {}, needs or None
        return {hop: min(seqno, LARGEST_COUNT) for hop, seqno in needs.items() if seqno > asked.get(hop, -1)}
