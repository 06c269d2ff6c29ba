"""Which of the neighbours' routes are let into the table. The rest are kept for a change of settings."""

from collections import Counter
from collections.abc import Iterable

from fairmesh_agent.protocol.base.context import Context
from fairmesh_agent.protocol.base.effects import NextHop
from fairmesh_agent.protocol.base.prefixes import (
    MAX_PREFIXES,
    MAX_PREFIXES_PER_NEIGHBOUR,
    is_router_prefix,
    objection,
    refusal_of,
    unpack_prefix,
)
from fairmesh_agent.protocol.base.routes import Refusals, RefusalsChanged
from fairmesh_agent.protocol.mesh.destination import Destination
from fairmesh_agent.protocol.wire.envelope import Reason
from fairmesh_agent.protocol.wire.messages import MAX_REFUSALS, Advert

_MOST_REFUSED = 4096


class PrefixFilter:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.refused: dict[bytes, dict[NextHop, Advert]] = {}
        self._counts: Counter[NextHop] = Counter()
        self._refusals: Refusals = ()

    def objection(self, packed: bytes) -> str | None:
        if is_router_prefix(packed):
            return None
        prefix, settings = unpack_prefix(packed), self._context.settings
        if prefix is None:
            return "it is no prefix"
        return None if prefix in settings.announce else objection(prefix, settings)

    def allows(self, packed: bytes) -> bool:
        return self.objection(packed) is None

    def admits(
        self, hop: NextHop, prefix: bytes, advert: Advert | None, known: Destination | None, table_size: int
    ) -> bool:
        """Call it for every offer and retraction, so that it can keep count."""
        had_offer = known is not None and hop in known.candidates
        admitted = advert is not None and self._passes(hop, prefix, advert, known)
        full = self._counts[hop] >= MAX_PREFIXES_PER_NEIGHBOUR or (not known and table_size >= MAX_PREFIXES)
        if admitted and full and not had_offer:
            self._context.reject(Reason.OVER_LIMIT)
            admitted = False
        if advert is None and prefix in self.refused:
            self.refused[prefix].pop(hop, None)
            if not self.refused[prefix]:
                del self.refused[prefix]
                self._context.defer(self._tell)
        self._counts[hop] += admitted - had_offer
        return admitted

    def _passes(self, hop: NextHop, prefix: bytes, advert: Advert, known: Destination | None) -> bool:
        # While a prefix has offers, it has passed under the present settings.
        if prefix not in self.refused and ((known and known.candidates) or self.allows(prefix)):
            return True
        if unpack_prefix(prefix) is None:
            self._context.reject(Reason.MALFORMED)
        elif prefix in self.refused or len(self.refused) < _MOST_REFUSED:
            if hop not in self.refused.setdefault(prefix, {}):
                self._context.reject(Reason.FILTERED_PREFIX)
            self.refused[prefix][hop] = advert
            self._context.defer(self._tell)
        return False

    def forget(self, hop: NextHop) -> None:
        self._counts.pop(hop, None)
        for offers in self.refused.values():
            offers.pop(hop, None)
        self.refused = {prefix: offers for prefix, offers in self.refused.items() if offers}
        self._context.defer(self._tell)

    def review(self, destinations: Iterable[Destination]) -> list[tuple[NextHop, bytes, Advert]]:
        """After a change of settings: the offers whose verdict has changed, which must be heard again."""
        again = {prefix: self.refused.pop(prefix) for prefix in list(self.refused) if self.allows(prefix)}
        for destination in destinations:
            if destination.candidates and not self.allows(destination.prefix):
                again[destination.prefix] = dict(destination.candidates)
                self.refused[destination.prefix] = {}
        self._context.defer(self._tell)
        return [(hop, prefix, advert) for prefix, offers in again.items() for hop, advert in offers.items()]

    def _tell(self, _: bool) -> None:
        prefixes = filter(None, map(unpack_prefix, self.refused))
        counts = Counter(refusal_of(prefix, self._context.settings) for prefix in prefixes)
        refusals = tuple(sorted(refusal for refusal, _ in counts.most_common(MAX_REFUSALS)))
        if refusals != self._refusals:
            self._refusals = refusals
            self._context.emit(RefusalsChanged(refusals))

    def problems(self) -> list[str]:
        return [
            f"{unpack_prefix(prefix)} from {advert.origin.node_id} is refused: {self.objection(prefix)}"
            for prefix, offers in self.refused.items()
            for advert in list(offers.values())[:1]
        ]
