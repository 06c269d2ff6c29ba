"""Runs the state machine of `states.py` for one forest: turns news into its events, and does its actions.

By itself this keeps a shadow forest, in which a granted move is complete. `live.py` adds the routes.
"""

from collections.abc import Callable

from fairmesh_agent.protocol.attach.advertiser import Advertiser
from fairmesh_agent.protocol.attach.downlink import Downlink
from fairmesh_agent.protocol.attach.joining import Joining
from fairmesh_agent.protocol.attach.relay import Relay
from fairmesh_agent.protocol.attach.states import TRANSITIONS, Action, Event, State
from fairmesh_agent.protocol.base.context import Context, Timer
from fairmesh_agent.protocol.base.neighbour import Neighbour, NeighbourDown
from fairmesh_agent.protocol.base.routes import Refusals
from fairmesh_agent.protocol.base.settings import Guidance
from fairmesh_agent.protocol.forest import costs
from fairmesh_agent.protocol.forest.choice import Choice, Move
from fairmesh_agent.protocol.forest.rules import GENTLEST_EXPONENT, MoveRules, Weights, costing
from fairmesh_agent.protocol.forest.tree import Demand, Surroundings, Tree
from fairmesh_agent.protocol.wire.messages import (
    Answer,
    ForestMessage,
    Leave,
    Load,
    Offer,
    Outcome,
    PathCost,
    Purpose,
    Request,
    Retraction,
)

_MOVE_PATIENCE_S = 5.0


class Attachment:
    def __init__(self, context: Context, downlink: Downlink | None) -> None:
        self._context = context
        self.state = State.DETACHED
        self.tree = Tree(context)
        self.guidance = Guidance()
        self.asked: Move | None = None
        self._advertiser = Advertiser(context, self.tree, shadow=downlink is None)
        self._relay = Relay(context, self.tree, self._advertiser, downlink)
        self._rules = MoveRules(
            costing(False, None, GENTLEST_EXPONENT), "no round has told the mesh's loads yet"
        )
        self._joining = Joining(context.now, None, None)
        self._request_id: int | None = None
        self._outcome = Outcome.ACK
        self._refused: set[Neighbour] = set()
        self._decision_timer = Timer(context, self._decide)
        self._patience_timer = Timer(context, lambda: self._fire(Event.TIMEOUT))
        self._actions: dict[Action, Callable[[], None]] = {
            action: getattr(self, f"_{action.name.lower()}") for action in Action
        }

    def _fire(self, event: Event) -> None:
        if transition := TRANSITIONS.get((self.state, event)):
            self.state, action = transition
            self._actions[action]()

    @property
    def choice(self) -> Choice:
        return Choice(self.tree, self._context.settings, self.guidance, self._rules)

    @property
    def _has_path(self) -> bool:
        return self.state not in (State.DETACHED, State.JOINING)

    # News.

    def on_neighbour_up(self, neighbour: Neighbour) -> None:
        self.tree.add(neighbour)
        self._advertiser.greet(neighbour)
        self._changed()

    def on_neighbour_down(self, event: NeighbourDown) -> None:
        neighbour = event.neighbour
        self.tree.remove(neighbour)
        self._refused.discard(neighbour)
        self._joining.forgive(neighbour)
        self._relay.on_neighbour_down(neighbour)
        if neighbour is self.tree.parent:
            self.tree.place(None)
            self._lose_path(suspect=neighbour.router_id)
        if self.asked and self.asked.via is neighbour:
            self._conclude(Outcome.DETACHED)
        self._changed(urgent=True)

    def on_links_changed(self) -> None:
        self.tree.recount()
        self._changed()

    def on_message(self, neighbour: Neighbour, message: ForestMessage, urgent: bool) -> None:
        match message:
            case Offer() | Retraction():
                self._on_offer(neighbour, message, urgent)
            case Load() | Leave():
                self._on_load(neighbour, message if isinstance(message, Load) else None, urgent)
            case Request():
                self._relay.on_request(neighbour, message, self.state)
            case Answer() if message.request_id == self._request_id:
                self._conclude(message.outcome)
            case Answer():
                self._relay.answer(message.request_id, message.outcome)

    def _on_offer(self, neighbour: Neighbour, message: Offer | Retraction, urgent: bool) -> None:
        old, offer = self.tree.offers.get(neighbour), message if isinstance(message, Offer) else None
        self.tree.set_offer(neighbour, offer)
        self._refused.discard(neighbour)
        if offer and (old is None or old.path_id != offer.path_id):
            self._joining.forgive(neighbour)
        if neighbour is self.tree.parent and not self.tree.attached:
            self._lose_path(message.suspect if isinstance(message, Retraction) else None)
        elif self.tree.attached:
            self._fire(Event.PATH_BACK)
        else:
            self._seek_soon()
        self._changed(urgent)

    def _on_load(self, neighbour: Neighbour, load: Load | None, urgent: bool) -> None:
        old = self.tree.children.get(neighbour)
        self.tree.set_load(neighbour, load)
        if old and old.stub and not (load and load.stub):
            self._advertiser.greet(neighbour)
        self._changed(urgent)

    def _conclude(self, outcome: Outcome) -> None:
        assert self.asked
        via, self._outcome, self._request_id = self.asked.via, outcome, None
        self._patience_timer.cancel()
        granted = outcome is Outcome.ACK and via.alive and self.tree.usable_offer(via)
        self._fire(Event.ACK if granted else Event.NACK)

    def _lose_path(self, suspect: int | None) -> None:
        self._fire(Event.PATH_LOST)
        self._joining.suspect_too(suspect)
        self._context.defer(self._seek, urgent=True)

    def set_demand(self, own: Demand) -> None:
        if own != self.tree.own:
            self.tree.set_demand(own)
            self._changed()

    def set_surroundings(self, surroundings: Surroundings) -> None:
        if surroundings != self.tree.surroundings:
            self.tree.set_surroundings(surroundings)
            self._changed()

    def set_refusals(self, refusals: Refusals) -> None:
        self.tree.set_refusals(refusals)
        self._changed()

    def guide(self, guidance: Guidance) -> None:
        """Call it also when the settings have changed."""
        self.guidance = guidance
        self.tree.recount()
        self._changed()

    def steer(self, rules: MoveRules, weights: Weights) -> None:
        self._rules = rules
        self._refused.clear()
        self.tree.set_weights(weights)
        self._changed()

    def _changed(self, urgent: bool = False) -> None:
        self._context.defer(self._refresh, urgent)

    def _refresh(self, urgent: bool) -> None:
        self._fire(Event.READY)
        self._advertiser.tell_parents(None, urgent)
        self._advertiser.publish(False, urgent)

    # Choosing.

    def _decide(self) -> None:
        if not self._has_path:
            self._seek(False)
        elif self.state is State.ATTACHED and (move := self.choice.best_move(self._refused)):
            self.asked = move
            self._fire(Event.CHOSEN)

    def _seek_soon(self) -> None:
        self._decision_timer.within(0)

    def _seek(self, _: bool) -> None:
        joining, choice, now = self._joining, self.choice, self._context.now
        if self._has_path:
            return
        if joining.is_waiting(choice, now):
            self._decision_timer.within(joining.wait_until - now)
            return
        # An orphan gets one try at taking its subtree along. Then its children look for themselves.
        if joining.failures or self.tree.parent or not choice.candidates():
            self._advertiser.retract(joining.suspect)
        if move := joining.choose(choice, self.asked.via if self.asked and self._request_id else None):
            self.asked = move
            self._fire(Event.CHOSEN)

    def _request(self, purpose: Purpose, patience_s: float) -> Request:
        assert self.asked
        via, policy, demand_mbps = self.asked.via, self.asked.policy, self.tree.load.demand_mbps
        self._request_id = 1 + self._context.random_bits(6)
        self._patience_timer.start(patience_s)
        request = Request(
            self._request_id, self._context.router_id, purpose, demand_mbps, 1, via.link.per_mbps
        )
        if not (purpose is Purpose.MOVE and policy and self.tree.parent):
            return request
        leaving, length = self.tree.path_through(self.tree.parent)
        cost = costs.charge(PathCost(tuple(leaving), -length), *self.tree.first_hop(via), demand_mbps, policy)
        return request._replace(policy=policy, cost=cost)

    def _send(self, request: Request) -> None:
        assert self.asked
        self._relay.send(self.asked.via, request)

    def _stop_asking(self) -> None:
        self.asked = self._request_id = None
        self._patience_timer.cancel()

    # The actions.

    def _ask_to_join(self) -> None:
        self._send(self._request(Purpose.JOIN, self._joining.patience_s))

    def _ask_to_move(self) -> None:
        self._send(self._request(Purpose.MOVE, _MOVE_PATIENCE_S))

    def _ask_around(self) -> None:
        assert self.asked
        if not self._joining.timed_out(self.asked.via):
            self._request_id = None
        self._patience_timer.start(self._joining.patience_s)
        self._seek(False)

    def _retry_join(self) -> None:
        assert self.asked
        failures = self._joining.failed(self.asked.via) if self.asked.via.alive else 1
        self._stop_asking()
        self._advertiser.retract(self._joining.suspect)
        self._decision_timer.start(self._context.between(0.005, min(0.5, 0.02 * failures)))

    def _stay(self) -> None:
        assert self.asked
        if self._outcome is Outcome.NO_GAIN:
            self._refused.add(self.asked.via)
        self._stop_asking()

    def _take_parent(self) -> None:
        assert self.asked
        self.tree.place(self.asked.via)
        self._keep_parent()

    def _take_uplink(self) -> None:
        self.tree.place(None, is_root=True)
        self._keep_parent()

    def _keep_parent(self) -> None:
        self._stop_asking()
        self._changed(urgent=True)

    def _ask_to_confirm(self) -> None:
        """Without routes, there is nothing to confirm."""

    def _note_confirmed(self) -> None:
        """Likewise."""

    def _switch_route(self) -> None:
        self._stop_asking()

    def _detach(self) -> None:
        self._stop_asking()
        if self.tree.is_root:
            self.tree.place(None)
        last = self._advertiser.offer
        self._joining = Joining(self._context.now, last.gateway if last else None, None)
        self._changed(urgent=True)
