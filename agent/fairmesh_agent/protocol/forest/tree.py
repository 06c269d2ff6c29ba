"""A router's place in one forest, live or shadow: its parent, its children, and what they load."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

from fairmesh_agent.protocol.airtime import own_airtime
from fairmesh_agent.protocol.base.context import Context, fingerprint
from fairmesh_agent.protocol.base.neighbour import Neighbour, per_mbps
from fairmesh_agent.protocol.base.routes import Refusals
from fairmesh_agent.protocol.forest.rules import STEEPEST_EXPONENT, UPLINK, Weights, radio_key
from fairmesh_agent.protocol.wire.messages import (
    LARGEST_COUNT,
    MAX_HOPS,
    MAX_NAMED_GATEWAYS,
    MAX_REFUSALS,
    MAX_RESOURCES,
    REVISION,
    Airtime,
    Load,
    Offer,
    RadioState,
    Refusal,
    Resource,
)

_SLOW_LINK_MBPS = 10.0
"""A link of this rate is as long as two fast ones."""
_POOR_DELIVERY = 0.35
"""Capacity already allows for loss. A link that delivers less is made longer too, as it barely works."""
_CHANGE_HOPS = 0.25
"""How much longer a link seems in the shadow forest for not being the live one."""
_MOST_ON_SHARED_AIR = 24
"""Dozens of radios hear a path. Its cost is nearly all that of the fullest, so only those are passed on."""


class Demand(NamedTuple):
    """What a router itself adds to its subtree's load."""

    demand_mbps: float = 0.0
    carried_mbps: float = 0.0
    anchored: bool = False
    """It has connections that would not survive a change of gateway."""
    wanted_rebalancing: int = 0


class Surroundings(NamedTuple):
    """Other routers' part in our channels, as the last round found it."""

    heard: Mapping[str, float] = {}
    """The airtime that each of our radios loses to their links."""
    hearers: Mapping[Neighbour, Sequence[RadioState]] = {}
    """For each of our links, their radios that would lose its airtime."""


class Stretch(NamedTuple):
    """A part of a path: the resources that traffic on it uses, and its length in hops."""

    resources: list[Resource]
    length: float


def _merged(resources: Iterable[Resource]) -> list[Resource]:
    """A radio that both receives and forwards the traffic is one resource, used twice."""
    by_id: dict[int, Resource] = {}
    for resource in resources:
        if earlier := by_id.get(resource.resource_id):
            resource = resource._replace(per_mbps=earlier.per_mbps + resource.per_mbps)
        by_id[resource.resource_id] = resource
    return [resource for resource in by_id.values() if resource.per_mbps]


def _names(groups: Iterable[Iterable[str]]) -> tuple[str, ...]:
    return tuple(sorted({name for group in groups for name in group})[:MAX_NAMED_GATEWAYS])


class Tree:
    """Its attachment changes it. Others only read."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.neighbours: dict[Neighbour, None] = {}
        self.is_root = False
        self.parent: Neighbour | None = None
        self.children: dict[Neighbour, Load] = {}
        self.offers: dict[Neighbour, Offer] = {}
        self.own = Demand()
        self.standing = 0
        """Of our own uplink."""
        self._refusals: tuple[Refusal, ...] = ()
        self.weights = Weights()
        self.surroundings = Surroundings()
        self._attachments = 0
        self._sums: tuple[Load, dict[str, float]] | None = None

    # Changes.

    def add(self, neighbour: Neighbour) -> None:
        self.neighbours[neighbour] = None
        self.recount()

    def remove(self, neighbour: Neighbour) -> None:
        del self.neighbours[neighbour]
        self.set_offer(neighbour, None)
        self.set_load(neighbour, None)

    def place(self, parent: Neighbour | None, is_root: bool = False) -> None:
        self.parent, self.is_root = parent, is_root
        self._attachments += 1
        self.recount()

    def set_offer(self, neighbour: Neighbour, offer: Offer | None) -> None:
        if offer is None:
            self.offers.pop(neighbour, None)
        else:
            self.offers[neighbour] = offer

    def set_load(self, neighbour: Neighbour, load: Load | None) -> None:
        if load is None:
            self.children.pop(neighbour, None)
        else:
            self.children[neighbour] = load
        self.recount()

    def set_demand(self, own: Demand) -> None:
        self.own = own
        self.recount()

    def set_weights(self, weights: Weights) -> None:
        self.weights = weights

    def set_surroundings(self, surroundings: Surroundings) -> None:
        self.surroundings = surroundings

    def set_standing(self, standing: int) -> None:
        self.standing = standing

    def set_refusals(self, refusals: Refusals) -> None:
        self._refusals = tuple(map(Refusal._make, refusals))

    def recount(self) -> None:
        """Call it also when a link or a setting has changed."""
        self._sums = None

    # The path.

    def usable_offer(self, neighbour: Neighbour | None) -> Offer | None:
        offer = self.offers.get(neighbour) if neighbour else None
        if offer and 0 < len(offer.ancestors) < MAX_HOPS and self._context.router_id not in offer.ancestors:
            return offer
        return None

    @property
    def above(self) -> Offer | None:
        """The parent's offer, or at a gateway an empty one."""
        if self.is_root:
            return Offer(
                self._context.settings.node_id, (), 0, 0.0, (), (), revision=REVISION, standing=self.standing
            )
        return self.usable_offer(self.parent)

    @property
    def attached(self) -> bool:
        return self.is_root or self.usable_offer(self.parent) is not None

    @property
    def serves(self) -> bool:
        """A router hangs below a forbidden gateway only to ask for another, and sends nothing there."""
        offer = self.usable_offer(self.parent)
        return self.is_root or not (offer is None or offer.gateway in self._context.settings.forbid_gateways)

    @property
    def path_id(self) -> int | None:
        above = self.above
        return fingerprint(above.path_id, self._context.router_id, self._attachments) if above else None

    def offer(self, child: Neighbour | None = None) -> Offer | None:
        """What we can offer, but for the radio. Under `flow`, a gateway prices each branch apart."""
        above, path_id = self.above, self.path_id
        if above is None or path_id is None or not self.serves:
            return None
        resources, length = self.path_through(self.parent) if self.parent else self._uplink(child)
        return Offer(
            above.gateway,
            (*above.ancestors, self._context.router_id),
            path_id,
            length,
            tuple(_merged(resources)[:MAX_RESOURCES]),
            (),
            switching=above.switching,
            revision=min(above.revision, REVISION),
            standing=above.standing,
            refusals=tuple(dict.fromkeys(above.refusals + self._refusals))[:MAX_REFUSALS],
        )

    # Loads.

    @property
    def uplink_per_mbps(self) -> float:
        return per_mbps(self._context.settings.uplink_mbps or 0.0)

    @property
    def load(self) -> Load:
        return (self._sums or self._sum())[0]

    @property
    def radio_airtimes(self) -> dict[str, float]:
        """Of our own links."""
        return (self._sums or self._sum())[1]

    def _sum(self) -> tuple[Load, dict[str, float]]:
        loads, settings = self.children.values(), self._context.settings
        demand_mbps = math.fsum([self.own.demand_mbps, *(load.demand_mbps for load in loads)])
        rate = self.parent.link.per_mbps if self.parent else self.uplink_per_mbps if self.is_root else 0.0
        load = Load(
            demand_mbps=demand_mbps,
            airtime=demand_mbps * rate,
            carried_mbps=self.own.carried_mbps + sum(load.carried_mbps for load in loads),
            routers=min(LARGEST_COUNT, 1 + sum(load.routers for load in loads)),
            height=min(MAX_HOPS, max((load.height + 1 for load in loads), default=0)),
            stub=len(self.neighbours) == 1,
            anchored=self.own.anchored or self._has_anchored(self.children),
            wanted_rebalancing=max(
                [self.own.wanted_rebalancing]
                + [load.wanted_rebalancing for child, load in self.children.items() if not child.is_legacy]
            ),
            pinned=_names([filter(None, [settings.pin_gateway]), *(load.pinned for load in loads)]),
            forbidden=_names([settings.forbid_gateways, *(load.forbidden for load in loads)]),
        )
        airtimes: dict[str, float] = {}
        for neighbour, theirs in [*self.children.items(), *([(self.parent, load)] if self.parent else [])]:
            if radio := neighbour.link.radio:
                airtimes[radio] = airtimes.get(radio, 0.0) + theirs.airtime
        self._sums = load, airtimes
        return self._sums

    def demand_with_legacy(self) -> Demand:
        """What this router brings to a search. Legacy children take no part, so they count as its own."""
        legacy = [child for child in self.children if child.is_legacy]
        demand_mbps = self.own.demand_mbps + sum(self.children[child].demand_mbps for child in legacy)
        return Demand(demand_mbps, anchored=self.own.anchored or self._has_anchored(legacy))

    def _has_anchored(self, children: Iterable[Neighbour]) -> bool:
        """A legacy router cannot keep its connections, so any traffic anchors it."""
        loads = ((child, self.children[child]) for child in children)
        return any(load.anchored or (child.is_legacy and load.carried_mbps > 0) for child, load in loads)

    def airtime(self) -> Airtime:
        """Most traffic is downloads, so parents count as the senders."""
        sent = ((child, load.airtime) for child, load in self.children.items())
        received = [(self.parent, self.load.airtime)] if self.parent else []
        return own_airtime(self._context.router_id, sent, received)

    def utilisations(self, heard: Mapping[str, float]) -> dict[Hashable, float]:
        """Of every resource that this router owns. An idle radio limits nothing, however much it hears."""
        owned: dict[Hashable, float] = {neighbour.link_id: 0.0 for neighbour in self.neighbours}
        for radio, airtime in self.radio_airtimes.items():
            owned[radio_key(radio)] = airtime and airtime + heard.get(radio, 0.0)
        if self.parent:
            owned[self.parent.link_id] = self.load.airtime
        if self.is_root:
            owned[UPLINK] = self.load.airtime
        return owned

    def branch_loads_mbps(self) -> dict[Hashable, float]:
        """By router id, for every neighbour that is no gateway: an unused one is a branch too."""
        roots = {n.router_id for n, offer in self.offers.items() if len(offer.ancestors) == 1}
        loads: dict[Hashable, float] = {n.router_id: 0.0 for n in self.neighbours if n.router_id not in roots}
        return loads | {child.router_id: load.demand_mbps for child, load in self.children.items()}

    # Resources.

    def _resource(self, key: Hashable, level: float, used_per_mbps: float) -> Resource:
        resource_id = key if isinstance(key, int) else fingerprint(self._context.router_id, key)
        return Resource(resource_id, False, level, used_per_mbps, self.weights.resources.get(key, 1.0))

    def radio(self, radio: str | None, used_per_mbps: float = 0.0) -> list[Resource]:
        if radio is None:
            return []
        level = self.radio_airtimes.get(radio, 0.0) + self.surroundings.heard.get(radio, 0.0)
        return [self._resource(radio_key(radio), level, used_per_mbps)]

    def _link(self, neighbour: Neighbour) -> Stretch:
        link, level = neighbour.link, self.load.airtime if neighbour is self.parent else 0.0
        resources = [self._resource(neighbour.link_id, level, link.per_mbps)]
        resources += self.radio(link.radio, link.per_mbps)
        for router_id, _, level, weight, _ in self.surroundings.hearers.get(neighbour, ()):
            resource_id = fingerprint(router_id, radio_key(link.radio))
            resources.append(Resource(resource_id, False, level, link.per_mbps, weight))
        if self.weights.flow:
            return Stretch(resources, 1.0)
        loss_factor = max(1.0, _POOR_DELIVERY / max(link.delivery * link.unicast_delivery, 0.04))
        change = 0.0 if self.weights.live_parent in (None, neighbour) else _CHANGE_HOPS
        return Stretch(resources, (1 + _SLOW_LINK_MBPS * link.per_mbps) * loss_factor + change)

    def _uplink(self, child: Neighbour | None) -> Stretch:
        resources = [self._resource(UPLINK, self.load.airtime, self.uplink_per_mbps)]
        if not self.weights.flow:
            return Stretch(resources, 0.0)
        branches, gateways, load_mbps = self.weights.branches, self.weights.gateways, self.load.demand_mbps

        def share(name: object, level_mbps: float, weight: float) -> Resource:
            return Resource(fingerprint(self._context.router_id, name), True, level_mbps, 1.0, weight)

        # Unfairness among branches is Σ load² less (Σ load)² / count, so the whole tree has a negative share.
        relief = -branches.weight / max(len(branches.tolls), 1)
        resources.append(share("tree", max(0.0, load_mbps - self.own.demand_mbps), relief))
        resources.append(share("gateway", load_mbps, gateways.weight))
        toll = gateways.tolls.get(UPLINK, 0.0)
        if child:
            branch_mbps = self.children[child].demand_mbps if child in self.children else 0.0
            resources.append(share(child.router_id, branch_mbps, branches.weight))
            toll += branches.tolls.get(child.router_id, 0.0)
        return Stretch(resources, toll)

    def first_hop(self, neighbour: Neighbour) -> Stretch:
        """Our own part of the path through a neighbour."""
        resources, length = self._link(neighbour)
        return Stretch(_merged(resources), length)

    def relay_hop(self, child: Neighbour, child_per_mbps: float) -> Stretch:
        """Our own part of the path for traffic that a child would send us."""
        resources, length = self._link(self.parent) if self.parent else self._uplink(child)
        return Stretch(_merged(resources + self.radio(child.link.radio, child_per_mbps)), length)

    def path_through(self, neighbour: Neighbour) -> Stretch:
        """The whole path to the Internet, as far as the neighbour's offer tells."""
        offer, link = self.offers[neighbour], self._link(neighbour)
        theirs = [radio._replace(per_mbps=neighbour.link.per_mbps) for radio in offer.radio]
        resources = _merged([*offer.resources, *theirs, *link.resources])
        if self.surroundings.hearers and len(resources) > _MOST_ON_SHARED_AIR:
            resources = sorted(resources, key=self._pressure, reverse=True)[:_MOST_ON_SHARED_AIR]
        return Stretch(resources, offer.length + link.length)

    def _pressure(self, resource: Resource) -> tuple[bool, float]:
        level = resource.level + resource.per_mbps * self.own.demand_mbps
        return resource.is_share, level * abs(resource.weight) ** (1 / STEEPEST_EXPONENT)
