"""When rounds run. A rebalancing is one series of them, from a material change until the mesh is at rest.

    SEARCH   prices and weights are updated, and routers move in the shadow forest; its best state is kept
    COMMIT   if that is clearly better than the live forest, every router takes the parent that it had there
    SETTLE   paths are shortened where that costs no headroom, and the result is measured
    DONE     silence

A long search commits once on the way, and goes on from there.

A router that wants a rebalancing says so in its load, which climbs to its gateway. Any gateway may lead. If
several do, the greatest (rebalancing, leader) overruns the others, so no election is needed.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from fairmesh_agent.protocol.base.context import Context, Timer
from fairmesh_agent.protocol.base.neighbour import Neighbour, Post, Priority, Publish
from fairmesh_agent.protocol.base.settings import Guidance
from fairmesh_agent.protocol.forest.rules import MoveRules, Target, Weights
from fairmesh_agent.protocol.forest.tree import Tree
from fairmesh_agent.protocol.search import tuning
from fairmesh_agent.protocol.search.air import Air
from fairmesh_agent.protocol.search.leader import Leader
from fairmesh_agent.protocol.search.prices import Prices
from fairmesh_agent.protocol.search.round import Inbox, Round
from fairmesh_agent.protocol.search.snapshot import take_snapshot
from fairmesh_agent.protocol.search.steering import Steering, shadow_rules
from fairmesh_agent.protocol.search.sums import Totals, named
from fairmesh_agent.protocol.search.trigger import Circumstances, Trigger
from fairmesh_agent.protocol.wire.codec import single
from fairmesh_agent.protocol.wire.messages import (
    REVISION,
    Airtime,
    Distance,
    GatewayReport,
    Phase,
    Report,
    RoundStart,
)

_TIMEOUT_ROUNDS = 4
_SHORTEST_TIMEOUT_S, _LONGEST_TIMEOUT_S = 5.0, 60.0
_HOLD_S = 5.0


class RoundBegan(NamedTuple):
    start: RoundStart
    target: Target | None
    """Our place in the best shadow forest so far."""
    shadow: tuple[MoveRules, Weights] | None
    """None unless this router takes part in a search."""


class ShadowTurn(NamedTuple):
    """We have reported, and may move within this time."""

    window_s: float


class OfferTurn(NamedTuple):
    """Our distance goes out on shared air, and the shadow forest's offer may go with it."""


class RebalancingWanted(NamedTuple):
    number: int


def _order(start: RoundStart) -> tuple[int, int, int]:
    return start.rebalancing, start.leader, start.round


class Rebalancing:
    def __init__(self, context: Context, live: Tree, shadow: Tree, is_restless: Callable[[], bool]) -> None:
        self._context = context
        self._live = live
        self._shadow = shadow
        self._is_restless = is_restless
        self.round: Round | None = None
        self.prices: Prices | None = None
        self.start: RoundStart | None = None
        self.bound: float | None = None
        self.leader: Leader | None = None
        self._guidance = Guidance()
        self._demand_error_mbps = 0.0
        self._inbox = Inbox()
        self._trigger = Trigger()
        self._steering = Steering()
        self._target: Target | None = None
        self._began_at = -math.inf
        self._slowest_s = _LONGEST_TIMEOUT_S / _TIMEOUT_ROUNDS / 2
        self._told: set[Neighbour] = set()
        self._awaited: list[Neighbour] = []
        self._hold_timer = Timer(context, self._stop_holding)
        self._next_round_timer = Timer(context, self._conclude)
        self._timeout_timer = Timer(context, self._time_out)
        self._review_timer = Timer(context, self._review)

    @property
    def at_rest(self) -> bool:
        wanted = self._takes_part and self._live.load.wanted_rebalancing > self._number
        return not (self.round or self._review_timer.running or wanted)

    @property
    def _number(self) -> int:
        return self.start.rebalancing if self.start else 0

    @property
    def _takes_part(self) -> bool:
        """A router below a legacy one stays where it is, and counts as part of that one's load."""
        above = self._live.above
        return above is not None and above.revision >= REVISION

    # Wanting one.

    def on_circumstances(self, guidance: Guidance, demand_error_mbps: float) -> None:
        """The demand, the settings or the router's role may have changed."""
        self._guidance, self._demand_error_mbps = guidance, demand_error_mbps
        self._review_timer.within(0.1)

    def on_links_changed(self, lost: Neighbour | None = None) -> None:
        if lost:
            self._inbox.forget(lost)
            self._told.discard(lost)
        if self.round:
            self.round.links_changed()
        self._context.defer(self._advance)
        self._review_timer.within(0.1)

    def _circumstances(self) -> Circumstances:
        settings, live = self._context.settings, self._live
        wishes = settings.objective, settings.fairness, settings.prices, self._guidance
        limits = settings.pin_gateway, settings.forbid_gateways, settings.max_hops
        capacities = {n.link_id: (n.link.per_mbps, n.link.channel) for n in self._shadow.neighbours}
        uplink = live.uplink_per_mbps if live.is_root else None
        return Circumstances(self._shadow.own.demand_mbps, (wishes, limits, capacities, uplink))

    def _review(self) -> None:
        if self.round:
            return
        now, measured = self._context.now, self._context.settings.demand_mbps is None
        due_at = self._trigger.due_at(self._circumstances(), measured, self._live.is_root, now)
        if due_at is not None and now < due_at - 1e-3:
            self._review_timer.start(due_at - now)
        elif due_at is not None:
            self._context.emit(RebalancingWanted(self._number + 1))

    def lead_if_wanted(self) -> None:
        if (
            self._live.is_root
            and not self.round
            and (wanted := self._live.load.wanted_rebalancing) > self._number
        ):
            settings = self._context.settings
            flow, fairness = settings.objective == "flow", single(settings.fairness)
            opening = RoundStart(
                wanted, self._context.router_id, 1, Phase.SEARCH, flow, fairness, settings.prices, 0
            )
            self._adopt(opening._replace(live=self.start.live if self.start else None), None)
            self.leader = Leader(opening, self._context.now)

    # Following one.

    def on_message(
        self, neighbour: Neighbour, message: RoundStart | Distance | Report | GatewayReport
    ) -> None:
        if not isinstance(message, RoundStart):
            self._inbox.put(neighbour, message)
            self._context.defer(self._advance)
        elif self.start is None or _order(message) > _order(self.start):
            self.leader = None
            self._next_round_timer.cancel()
            self._adopt(message, neighbour)
        elif _order(message) == _order(self.start):
            self._told.add(neighbour)

    def _adopt(self, start: RoundStart, source: Neighbour | None) -> None:
        last, old = self.round, self.start
        goes_on = last is not None and old is not None and _order(old)[:2] == _order(start)[:2]
        reported = last if last and goes_on and last.usage and last.start.round + 1 == start.round else None
        if not (goes_on and self.prices):
            self.prices, self._steering, self._target = Prices(start.flow, start.fairness), Steering(), None
            if last is None and start.phase is not Phase.DONE:
                self._trigger.began(self._context.now)
        if reported and reported.usage:
            self._context.count("rounds")
            if start.step:
                self.prices.take_step(start.step, reported.usage)
            if start.best_round == reported.start.round:
                self._target = reported.snapshot.place
        self.start, self._told = start, {source} if source else set()
        # A router that took no part was not in the state that the figures are about.
        self.bound = start.bound if reported else None
        if start.phase is Phase.DONE:
            self._end(start, complete=reported is not None)
        else:
            self._begin_round(start, self.prices, source, goes_on)
            self._hasten(start, reported, source)
        self._context.defer(self._advance)

    def _begin_round(
        self, start: RoundStart, prices: Prices, source: Neighbour | None, goes_on: bool
    ) -> None:
        context, searching = self._context, start.phase is Phase.SEARCH and self._takes_part
        own = Totals(demand_error_mbps=self._demand_error_mbps, live_restless=self._is_unsettled(start.phase))
        snapshot = take_snapshot(context.router_id, self._live, self._shadow, searching, own)
        priced = self.round.priced_airtime if self.round and goes_on else Airtime()
        air = Air(context.router_id, self._live, self._shadow, prices, priced)
        self.round = Round(
            context, self._shadow.neighbours, self._inbox, start, prices, snapshot, air, source
        )
        self.round.open()
        weights = self._steering.update(start, self._shadow, self._live.parent) if searching else None
        context.emit(RoundBegan(start, self._target, (shadow_rules(start), weights) if weights else None))
        # What changes once the search is over has not been planned for, and calls for another.
        if start.phase is Phase.SEARCH:
            self._trigger.planned_for(self._circumstances())
        if goes_on:
            self._slowest_s = max(0.85 * self._slowest_s, context.now - self._began_at)
        self._began_at = context.now
        # Followers wait longer, so that a leader that is still there gives up on a round first.
        timeout_s = max(_SHORTEST_TIMEOUT_S, min(_TIMEOUT_ROUNDS * self._slowest_s, _LONGEST_TIMEOUT_S))
        self._timeout_timer.start(timeout_s * (1.5 if source else 1))

    def _is_unsettled(self, phase: Phase) -> int:
        if phase is Phase.COMMIT and self._target:
            above = self._live.above
            return int((self._live.parent, above.ancestors if above else None) != self._target)
        # The commit's rules are still in force, and under those nobody wants to move.
        was_committing = self.round is not None and self.round.start.phase is Phase.COMMIT
        return int(phase is Phase.SETTLE and (was_committing or self._is_restless()))

    def _hasten(self, start: RoundStart, reported: Round | None, source: Neighbour | None) -> None:
        # The other gateways must hear first, since distances spread from all of them.
        for neighbour in reported.towards_gateways() if reported else ():
            if neighbour is not source:
                self._context.emit(Post(neighbour, RoundStart, start, Priority.PROMPT))
                self._told.add(neighbour)
        # A distance sent before the nearer neighbours' would most likely have to be sent again.
        self._awaited = reported.nearer if reported and not self._live.is_root else []
        self._hold_timer.start(_HOLD_S)

    def _end(self, start: RoundStart, complete: bool) -> None:
        if self.round:
            self._trigger.ended(self._context.now)
        if not complete:
            self._trigger.planned_for(None)
        self.round = self.leader = None
        self._timeout_timer.cancel()
        self._review_timer.within(0)
        self._context.emit(RoundBegan(start, None, None))

    def _stop_holding(self) -> None:
        if self._awaited:
            self._awaited = []
            self._context.defer(self._advance)

    def _advance(self, _: bool) -> None:
        if self.start is None:
            return
        if not self.round or all(map(self.round.has_heard, self._awaited)):
            self._awaited = []
        elif not self.round.air.is_shared:
            return  # so that the start and our distance share a packet
        if untold := [neighbour for neighbour in self._shadow.neighbours if neighbour not in self._told]:
            self._context.emit(Publish(untold, RoundStart, self.start, Priority.BACKGROUND))
            self._told.update(untold)
        if self.round is None or self._awaited:
            return
        had_spoken, had_reported = self.round.air.message is not None, self.round.usage is not None
        self.round.advance()
        if self.round.air.message and not had_spoken:
            self._context.emit(OfferTurn())
        if self.round.usage and not had_reported:
            self._context.emit(self.round.air.surroundings())
            if not self.round.air.is_shared or self.start.round % tuning.ROUNDS_PER_MOVE_ON_AIR == 0:
                self._context.emit(ShadowTurn(tuning.MOVE_WINDOW_S))
        if self.leader and self._is_complete() and not self._next_round_timer.running:
            left_s = self._began_at + tuning.SHORTEST_ROUND_S - self._context.now
            self._next_round_timer.start(max(tuning.MOVE_WINDOW_S, left_s))

    # Leading one.

    def _is_complete(self) -> bool:
        return bool(self.round and self.round.total and named(self.round.total)[0].distances == 0)

    def _conclude(self) -> None:
        if self.leader and self.round and self.round.total and self._is_complete():
            self._adopt(self.leader.conclude(self.round.total, self._context.now), None)

    def _time_out(self) -> None:
        if self.leader:
            self._next_round_timer.cancel()
            self._adopt(self.leader.stalled(), None)
        elif self.start:
            # The leader is gone. Its last word stays ours, so that a copy of it starts nothing.
            self.start, self.bound = self.start._replace(phase=Phase.DONE, bound=None), None
            self._end(self.start, complete=False)
