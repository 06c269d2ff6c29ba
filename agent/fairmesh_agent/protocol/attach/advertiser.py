"""Telling the neighbours of our place in a forest: an offer to all, and a load to the parent."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable

from fairmesh_agent.protocol.base.context import Context
from fairmesh_agent.protocol.base.neighbour import Neighbour, Post, Priority, Publish
from fairmesh_agent.protocol.forest.tree import Tree
from fairmesh_agent.protocol.wire.messages import ForestMessage, Leave, Load, Offer, Retraction, Shadow

_MATERIAL_SHARE = 0.1


class Advertiser:
    def __init__(self, context: Context, tree: Tree, shadow: bool) -> None:
        self._context = context
        self._tree = tree
        self._shadow = shadow
        self.offer: Offer | None = None
        """What we last published. An orphan lets it stand while it tries to take its subtree along."""
        self._details: object = None
        self._suspect: int | None = None
        self._told: dict[Neighbour, Load] = {}
        self._tunnelling_for = 0
        self._figures_allowed = False

    def post(self, neighbour: Neighbour, topic: Hashable, message: ForestMessage, priority: Priority) -> None:
        self._context.emit(Post(neighbour, (self._shadow, topic), self._wrapped(message), priority))

    def _publish(self, audience: list[Neighbour], message: ForestMessage, priority: Priority) -> None:
        self._context.emit(Publish(audience, (self._shadow, "offer"), self._wrapped(message), priority))

    def _wrapped(self, message: ForestMessage) -> ForestMessage | Shadow:
        return Shadow(message) if self._shadow else message

    # Offers.

    def greet(self, neighbour: Neighbour) -> None:
        """Bring one neighbour up to date."""
        if self.offer:
            self._send_offer(self.offer, [neighbour], Priority.BACKGROUND if self._shadow else Priority.BATCH)

    def retract(self, suspect: int | None) -> None:
        if self.offer is not None or suspect not in (None, self._suspect):
            self.offer, self._suspect = None, suspect
            priority = Priority.BACKGROUND if self._shadow else Priority.URGENT
            self._publish(list(self._tree.neighbours), Retraction(suspect), priority)

    def allow_figures(self) -> None:
        """On shared air a shadow offer's figures change all the time, so they go out only on this word."""
        self._figures_allowed = True

    def publish(self, switching: bool, urgent: bool) -> None:
        tree, old, offer = self._tree, self.offer, self._tree.offer()
        if offer is None:
            if tree.attached:
                self.retract(None)
            return
        offer = offer._replace(switching=True) if switching else offer
        details = (
            [tree.radio(radio) for radio in {**tree.surroundings.heard, **tree.radio_airtimes}],
            self._by_branch and (tree.branch_loads_mbps(), tree.weights.branches),
        )
        is_held, self._figures_allowed = tree.surroundings.hearers and not self._figures_allowed, False
        if (offer, details) == (old, self._details) or (is_held and old and _path(old) == _path(offer)):
            return
        self.offer, self._details, self._suspect = offer, details, None
        children, others = list(tree.children), [n for n in tree.neighbours if n not in tree.children]
        if old is None or _path(old) != _path(offer):
            to_children, to_others = self._priorities_of_new_path(first=old is None, urgent=urgent)
        else:
            # A child with no other neighbour has no choice to make, and needs the loads only for its status.
            stubs = [child for child in children if tree.children[child].stub]
            children = [child for child in children if child not in stubs]
            self._send_offer(offer, () if self._shadow else stubs, Priority.PIGGYBACK)
            # In the shadow forest, such news rides with the next round.
            material = not self._shadow and _differs_much(old, offer)
            to_children = to_others = Priority.BACKGROUND if material else Priority.PIGGYBACK
        if to_children == to_others:
            self._send_offer(offer, children + others, to_others)
        else:
            self._send_offer(offer, children, to_children)
            self._send_offer(offer, others, to_others)

    def _priorities_of_new_path(self, first: bool, urgent: bool) -> tuple[Priority, Priority]:
        if self._shadow:
            return Priority.BACKGROUND, Priority.BACKGROUND if first else Priority.PIGGYBACK
        return (Priority.URGENT, Priority.URGENT) if urgent else (Priority.BATCH, Priority.BATCH)

    @property
    def _by_branch(self) -> bool:
        return self._tree.is_root and self._tree.weights.flow

    def _send_offer(self, offer: Offer, audience: Iterable[Neighbour], priority: Priority) -> None:
        versions = defaultdict(list)
        for neighbour in audience:
            versions[neighbour.link.radio, neighbour if self._by_branch else None].append(neighbour)
        for (radio, branch), neighbours in versions.items():
            version = offer._replace(radio=tuple(self._tree.radio(radio))) if radio else offer
            if branch and (priced := self._tree.offer(branch)):
                version = version._replace(resources=priced.resources, length=priced.length)
            self._publish(neighbours, version, priority)

    # Loads.

    @property
    def subtree_is_tunnelling(self) -> bool:
        """Every router behind us has heard that our path is switching, and sends nothing by default."""
        path_id = self._tree.path_id
        return all(load.tunnelling_for in (None, path_id) for load in self._tree.children.values())

    def tell_parents(self, former_parent: Neighbour | None, urgent: bool) -> None:
        """The former parent keeps its load while our default route leads through it."""
        parent = self._tree.parent
        for left in [n for n in self._told if n is not parent and n is not former_parent]:
            del self._told[left]
            self.post(left, "load", Leave(), Priority.PROMPT)
        if parent is None:
            return
        above = self._tree.above
        if above and above.switching and self.subtree_is_tunnelling:
            self._tunnelling_for = above.path_id
        load = self._tree.load._replace(tunnelling_for=self._tunnelling_for if above else None)
        told = self._told.get(parent)
        if load != told:
            self._told[parent] = load
            # Gateways grant moves by these figures, and a switch waits for them.
            waited_for = urgent or self._shadow or (told and told.tunnelling_for != load.tunnelling_for)
            self.post(parent, "load", load, Priority.PROMPT if waited_for else Priority.BATCH)


def _path(offer: Offer) -> object:
    return offer.path_id, offer.switching, offer.standing, offer.refusals


def _differs_much(old: Offer, new: Offer) -> bool:
    if len(old.resources) != len(new.resources):
        return True
    pairs = zip(old.resources, new.resources, strict=True)
    return any(not math.isclose(a.level, b.level, rel_tol=_MATERIAL_SHARE) for a, b in pairs)
