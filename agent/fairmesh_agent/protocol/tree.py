"""A router's place in the forest, and the offer and load by which it tells its neighbours of it."""

import math
from collections.abc import Hashable, Iterable
from functools import partial
from typing import NamedTuple

from fairmesh_agent.protocol.context import Context, fingerprint
from fairmesh_agent.protocol.links import Links
from fairmesh_agent.protocol.neighbour import Neighbour, per_mbps
from fairmesh_agent.protocol.outbox import Pace
from fairmesh_agent.protocol.steering import UPLINK, Steering
from fairmesh_agent.protocol.wire.messages import (
    LARGEST_COUNT,
    MAX_HOPS,
    MAX_RESOURCES,
    Leave,
    Load,
    Offer,
    Phase,
    Resource,
    Retraction,
)

_SLOW_LINK_MBPS = 10.0
"""A link of this rate is as long as two fast ones."""
_POOR_DELIVERY = 0.35
_ROOMY, _FULL = 0.86, 0.94
_MATERIAL_SHARE = 0.05


class Way(NamedTuple):
    """A stretch of path: the resources that traffic on it uses, and its length in hops."""

    resources: list[Resource]
    length: float


def _merged(resources: Iterable[Resource]) -> list[Resource]:
    """A radio that both receives and forwards the traffic is one resource, used twice."""
    by_tag: dict[int, Resource] = {}
    for resource in resources:
        if earlier := by_tag.get(resource.tag):
            resource = resource._replace(per_mbps=earlier.per_mbps + resource.per_mbps)
        by_tag[resource.tag] = resource
    return [resource for resource in by_tag.values() if resource.per_mbps]


class Tree:
    def __init__(self, context: Context, links: Links, steering: Steering) -> None:
        self._context = context
        self._links = links
        self._steering = steering
        self.is_root = False
        self.parent: Neighbour | None = None
        self.children: dict[Neighbour, Load] = {}
        self.offers: dict[Neighbour, Offer] = {}
        self.demand_mbps = self.carried_mbps = 0.0
        self.wanted_episode = 0
        self.offer: Offer | None = None
        """What we last published. An orphan lets it stand while it tries to take its subtree along."""
        self.load = Load(0.0, 0.0, 0.0, 1, 0, False, False, 0)
        self.changed = True
        self._attachment = 0
        self._moved = False
        self._told_parent: Load | None = None
        self._radio_airtimes: dict[str, float] = {}
        self._published: object = None
        self._suspect: int | None = None

    @property
    def uplink_per_mbps(self) -> float:
        return per_mbps(self._context.settings.uplink_mbps or 0.0)

    @property
    def attached(self) -> bool:
        return self.is_root or (self.parent is not None and self.usable_offer(self.parent) is not None)

    def usable_offer(self, neighbour: Neighbour) -> Offer | None:
        offer = self.offers.get(neighbour)
        if offer is None or not 0 < len(offer.ancestors) < MAX_HOPS or self._context.tag in offer.ancestors:
            return None
        return None if offer.gateway in self._context.settings.forbid_gateways else offer

    def place(self, parent: Neighbour | None, is_root: bool = False) -> None:
        if self.parent is not None and self.parent is not parent:
            self.parent.post("load", Leave(), Pace.PROMPT)
        self._moved = self.attached
        self.parent, self.is_root, self._told_parent = parent, is_root, None
        self._attachment += 1
        self.changed = True

    def retract(self, suspect: int | None) -> None:
        if self.offer is not None or suspect not in (None, self._suspect):
            self.offer = self._published = None
            self._suspect = suspect
            self._links.publish("offer", lambda _: Retraction(suspect), Pace.NOW)

    def on_load(self, neighbour: Neighbour, load: Load | Leave) -> None:
        had_a_choice = self._has_a_choice(neighbour)
        if isinstance(load, Load):
            self.children[neighbour] = load
        else:
            self.children.pop(neighbour, None)
        if self._has_a_choice(neighbour) and not had_a_choice:
            self.greet(neighbour)
        self.changed = True

    def greet(self, neighbour: Neighbour) -> None:
        """Bring one neighbour up to date."""
        if self.offer:
            neighbour.post("offer", self._offer_to(neighbour, self.offer))

    # Resources.

    def utilisations(self) -> dict[Hashable, float]:
        """Of every resource that this router owns."""
        owned: dict[Hashable, float] = {n.link_tag: 0.0 for n in self._links.neighbours.values()}
        owned.update((("radio", radio), airtime) for radio, airtime in self._radio_airtimes.items())
        if self.parent:
            owned[self.parent.link_tag] = self.load.airtime
        if self.is_root:
            owned[UPLINK] = self.load.airtime
        return owned

    def branch_loads_mbps(self) -> dict[Hashable, float]:
        """By tag, for every neighbour that is no gateway: an unused one is a branch too."""
        roots = {n.tag for n, offer in self.offers.items() if len(offer.ancestors) == 1}
        loads: dict[Hashable, float] = {
            n.tag: 0.0 for n in self._links.neighbours.values() if n.tag not in roots
        }
        return loads | {child.tag: load.demand_mbps for child, load in self.children.items()}

    def _resource(self, key: Hashable, level: float, used_per_mbps: float) -> Resource:
        tag = key if isinstance(key, int) else fingerprint(self._context.tag, key)
        return Resource(tag, False, level, used_per_mbps, self._steering.weights.get(key, 1.0))

    def _radio(self, radio: str | None, used_per_mbps: float) -> list[Resource]:
        if radio is None:
            return []
        return [self._resource(("radio", radio), self._radio_airtimes.get(radio, 0.0), used_per_mbps)]

    def _link(self, neighbour: Neighbour) -> Way:
        rate, level = neighbour.per_mbps, self.load.airtime if neighbour is self.parent else 0.0
        resources = [
            self._resource(neighbour.link_tag, level, rate),
            *self._radio(neighbour.port.radio, rate),
        ]
        if self._steering.is_flow(self._context.settings):
            return Way(resources, 1.0)
        # Capacity already allows for loss. This only keeps traffic off links that barely work.
        delivery = neighbour.quality.delivery * neighbour.quality.unicast_delivery
        return Way(resources, (1 + _SLOW_LINK_MBPS * rate) * max(1.0, _POOR_DELIVERY / max(delivery, 0.04)))

    def _uplink(self, child: Neighbour | None) -> Way:
        resources = [self._resource(UPLINK, self.load.airtime, self.uplink_per_mbps)]
        if not self._steering.is_flow(self._context.settings):
            return Way(resources, 0.0)
        tag, branches, gateways = self._context.tag, self._steering.branches, self._steering.gateways
        # Unfairness among branches is Σ load² less (Σ load)² / count, so the whole tree has a negative share.
        below_mbps = max(0.0, self.load.demand_mbps - self.demand_mbps)
        relief = -branches.weight / max(len(branches.tolls), 1)
        resources.append(Resource(fingerprint(tag, "tree"), True, below_mbps, 1.0, relief))
        resources.append(
            Resource(fingerprint(tag, "gateway"), True, self.load.demand_mbps, 1.0, gateways.weight)
        )
        toll = gateways.tolls.get(UPLINK, 0.0)
        if child:
            branch_mbps = self.children[child].demand_mbps if child in self.children else 0.0
            resources.append(Resource(fingerprint(tag, child.tag), True, branch_mbps, 1.0, branches.weight))
            toll += branches.tolls.get(child.tag, 0.0)
        return Way(resources, toll)

    def first_hop(self, neighbour: Neighbour) -> Way:
        """Our own part of the way through a neighbour."""
        resources, length = self._link(neighbour)
        return Way(_merged(resources), length)

    def relay_hop(self, child: Neighbour, child_per_mbps: float) -> Way:
        """Our own part of the way for traffic that a child would send us."""
        resources, length = self._link(self.parent) if self.parent else self._uplink(child)
        return Way(_merged(resources + self._radio(child.port.radio, child_per_mbps)), length)

    def way_through(self, neighbour: Neighbour) -> Way:
        """The whole way to the Internet, as far as the neighbour's offer tells."""
        offer, link = self.offers[neighbour], self._link(neighbour)
        theirs = [radio._replace(per_mbps=neighbour.per_mbps) for radio in offer.radio]
        return Way(_merged([*offer.resources, *theirs, *link.resources]), offer.length + link.length)

    # Telling the neighbours.

    def refresh(self) -> None:
        if self.changed:
            self.changed = False
            self._sum_load()
            self._tell_parent()
            if self.attached:
                self._publish_offer()

    def _sum_load(self) -> None:
        loads, settings = self.children.values(), self._context.settings
        demand_mbps = math.fsum([self.demand_mbps, *(load.demand_mbps for load in loads)])
        rate = self.parent.per_mbps if self.parent else self.uplink_per_mbps if self.is_root else 0.0
        self.load = Load(
            demand_mbps=demand_mbps,
            airtime=demand_mbps * rate,
            carried_mbps=self.carried_mbps + sum(load.carried_mbps for load in loads),
            routers=min(LARGEST_COUNT, 1 + sum(load.routers for load in loads)),
            height=min(MAX_HOPS, max((load.height + 1 for load in loads), default=0)),
            stub=len(self._links.neighbours) == 1,
            anchored=bool(settings.pin_gateway or settings.forbid_gateways)
            or any(load.anchored for load in loads),
            wanted_episode=max([self.wanted_episode, *(load.wanted_episode for load in loads)]),
        )
        self._radio_airtimes = {}
        for neighbour, load in [*self.children.items(), *([(self.parent, self.load)] if self.parent else [])]:
            if radio := neighbour.port.radio:
                self._radio_airtimes[radio] = self._radio_airtimes.get(radio, 0.0) + load.airtime

    def _tell_parent(self) -> None:
        told = self._told_parent
        if self.parent is None or self.load == told:
            return
        # Gateways grant moves by these figures, so they are not held back for a batch.
        pace = Pace.PROMPT if self._steering.verdict else Pace.SOON
        if told and self.load._replace(carried_mbps=told.carried_mbps) == told:
            if math.isclose(told.carried_mbps, self.load.carried_mbps, rel_tol=_MATERIAL_SHARE):
                return
            pace = Pace.LATER
        self.parent.post("load", self.load, pace)
        self._told_parent = self.load

    def _saturation(self) -> float:
        """By what is carried rather than asked for, as demands are raised behind a saturated link."""
        worst = max([self.load.airtime, *self._radio_airtimes.values()])
        carried = worst * self.load.carried_mbps / self.load.demand_mbps if self.load.demand_mbps else 0.0
        return round(max(0.0, min(1.0, (carried - _ROOMY) / (_FULL - _ROOMY))), 1)

    def _publish_offer(self) -> None:
        tag = self._context.tag
        if self.parent:
            above, way = self.offers[self.parent], self.way_through(self.parent)
        else:
            above, way = Offer(self._context.settings.node_id, (), 0, 0.0, (), (), 0.0), self._uplink(None)
        offer = Offer(
            above.gateway,
            (*above.ancestors, tag),
            fingerprint(above.lineage, tag, self._attachment),
            way.length,
            tuple(_merged(way.resources)[:MAX_RESOURCES]),
            (),
            max(above.saturation, self._saturation()),
        )
        running = self._steering.phase is not Phase.DONE
        by_branch = self.is_root and self._steering.is_flow(self._context.settings)
        radios = [self._radio(radio, 0.0) for radio in self._radio_airtimes]
        published = (
            offer,
            running,
            radios,
            by_branch and (self.branch_loads_mbps(), self._steering.branches.tolls),
        )
        if published == self._published:
            return
        old, self.offer, self._published, self._suspect = self.offer, offer, published, None
        new_path = old is None or old.lineage != offer.lineage
        if new_path:
            pace = Pace.NOW if self._context.hurry and not self._moved else Pace.SOON
        else:
            # While rounds run, news rides with their labels.
            pace = (
                Pace.SOON
                if old and not running and self._steering.verdict and _differs_much(old, offer)
                else Pace.LATER
            )
        self._moved = False
        if by_branch:
            for neighbour in self._links.neighbours.values():
                neighbour.post("offer", self._offer_to(neighbour, offer), pace)
            return
        compose = partial(self._on_radio, offer)
        if not running or old is None or pace is Pace.NOW:
            self._links.publish("offer", compose, pace)
        elif new_path:
            self._links.publish("offer", compose, pace, self.children.__contains__)
            self._links.publish(
                "offer", compose, Pace.LATER, lambda neighbour: neighbour not in self.children
            )
        else:
            self._links.publish("offer", compose, pace, self._has_a_choice)

    def _has_a_choice(self, neighbour: Neighbour) -> bool:
        return not (neighbour in self.children and self.children[neighbour].stub)

    def _on_radio(self, offer: Offer, radio: str | None) -> Offer:
        return offer._replace(radio=tuple(self._radio(radio, 0.0))) if radio else offer

    def _offer_to(self, neighbour: Neighbour, offer: Offer) -> Offer:
        if self.is_root:
            resources, length = self._uplink(neighbour)
            offer = offer._replace(resources=tuple(_merged(resources)), length=length)
        return self._on_radio(offer, neighbour.port.radio)


def _differs_much(old: Offer, new: Offer) -> bool:
    if old.saturation != new.saturation or len(old.resources) != len(new.resources):
        return True
    pairs = zip(old.resources, new.resources, strict=True)
    return any(not math.isclose(a.level, b.level, rel_tol=_MATERIAL_SHARE) for a, b in pairs)
