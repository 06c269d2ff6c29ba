"""When rounds run. An episode is one series of them, from a material change until the mesh is at rest.

    SEARCH   prices and steering weights are updated, and routers move; the best forest is remembered
    RETURN   every router goes back to the parent that it had in that forest
    SETTLE   paths are shortened where that costs no headroom
    DONE     silence

A router that wants an episode says so in its load, which climbs to its gateway. Any gateway may then lead.
If several do, the greatest (episode, leader) overruns the others, so no election is needed.
"""

import math

from fairmesh_agent.protocol.attachment import Attachment
from fairmesh_agent.protocol.census import Circumstances, take_census
from fairmesh_agent.protocol.context import Context, Timer
from fairmesh_agent.protocol.leader import Leader
from fairmesh_agent.protocol.links import Links
from fairmesh_agent.protocol.neighbour import Neighbour
from fairmesh_agent.protocol.outbox import Pace
from fairmesh_agent.protocol.preference import Preference
from fairmesh_agent.protocol.prices import Prices
from fairmesh_agent.protocol.round import Mail, Round
from fairmesh_agent.protocol.steering import Steering
from fairmesh_agent.protocol.sums import named
from fairmesh_agent.protocol.tree import Tree
from fairmesh_agent.protocol.wire.codec import single
from fairmesh_agent.protocol.wire.messages import Label, Phase, Report, Tally, Verdict

_SHORTEST_ROUND_S = 0.6
_MOVE_WINDOW_S = 0.25
"""Routers move after they have reported, so that the next census finds the forest at rest."""
_TIMEOUT_ROUNDS = 4
_SHORTEST_TIMEOUT_S, _LONGEST_TIMEOUT_S = 5.0, 30.0
_HOLD_S = 5.0
_TOPOLOGY_LASTS_S = 2.5
_DEMAND_LASTS_S = 5.0
_SHORTEST_REST_S = 5.0
_LONGEST_REST_S = 300.0


def _order(verdict: Verdict) -> tuple[int, int, int]:
    return verdict.episode, verdict.leader, verdict.round


class Episodes:
    def __init__(
        self,
        context: Context,
        links: Links,
        tree: Tree,
        steering: Steering,
        attachment: Attachment,
        preference: Preference,
    ) -> None:
        self._context = context
        self._links = links
        self._tree = tree
        self._steering = steering
        self._attachment = attachment
        self._preference = preference
        self.round: Round | None = None
        self.prices: Prices | None = None
        self.verdict: Verdict | None = None
        self.bound: float | None = None
        self.changed = False
        self._mail = Mail()
        self._leader: Leader | None = None
        self._began_at = self._ended_at = -math.inf
        self._rest_s = _SHORTEST_REST_S
        self._slowest_s = _LONGEST_TIMEOUT_S / _TIMEOUT_ROUNDS
        self._best_parent: Neighbour | None = None
        self._told: set[Neighbour] = set()
        self._awaited: list[Neighbour] = []
        self._known: Circumstances | None = None
        self._differs_since: float | None = None
        self._hold_timer = Timer(context, self._stop_holding)
        self._next_round_timer = Timer(context, self._conclude)
        self._timeout_timer = Timer(context, self._time_out)
        self._wish_timer = Timer(context, self.review)

    @property
    def at_rest(self) -> bool:
        wanted = self._tree.attached and self._tree.load.wanted_episode > self._episode
        return not (self.round or self._wish_timer.running or wanted)

    @property
    def _episode(self) -> int:
        return self.verdict.episode if self.verdict else 0

    # Wanting an episode.

    def _circumstances(self) -> Circumstances:
        settings = self._context.settings
        wishes = settings.objective, settings.fairness, settings.prices, self._preference.guidance
        return Circumstances.of(self._tree, self._links, (wishes, self._attachment.upset_at))

    def review(self) -> None:
        """Ask for an episode if this router's circumstances have changed, and stay so, since the last one."""
        now, current = self._context.now, self._circumstances()
        if self.round or (self._known and not current.differ_from(self._known)):
            self._differs_since = None
            self._wish_timer.cancel()
            return
        if self._differs_since is None:
            self._differs_since = now
        only_demand = self._known and current.topology == self._known.topology
        offer = self._tree.offer
        overloaded = offer and (
            offer.saturation > 0.5 or any(r.level > 1 and not r.is_share for r in offer.resources)
        )
        rest_s = max(self._rest_s / 4, _SHORTEST_REST_S) if overloaded or self._tree.is_root else self._rest_s
        due_at = max(
            self._differs_since + (_DEMAND_LASTS_S if only_demand else _TOPOLOGY_LASTS_S),
            self._ended_at + rest_s,
        )
        if now < due_at - 1e-3:
            self._wish_timer.start(due_at - now)
        else:
            self._wish_timer.cancel()
            self._tree.wanted_episode = self._episode + 1
            self._tree.changed = True

    def lead_if_wanted(self) -> None:
        wanted = self._tree.load.wanted_episode
        if self._tree.is_root and not self.round and wanted > self._episode:
            settings = self._context.settings
            flow, fairness = settings.objective == "flow", single(settings.fairness)
            opening = Verdict(wanted, self._context.tag, 1, Phase.SEARCH, flow, fairness, settings.prices, 0)
            self._adopt(opening, None)
            self._leader = Leader(opening, self._context.now)

    # Following one.

    def on_verdict(self, neighbour: Neighbour, verdict: Verdict) -> None:
        if self.verdict is None or _order(verdict) > _order(self.verdict):
            self._leader = None
            self._next_round_timer.cancel()
            self._adopt(verdict, neighbour)
        elif verdict == self.verdict:
            self._told.add(neighbour)

    def on_mail(self, neighbour: Neighbour, message: Label | Report | Tally) -> None:
        if isinstance(message, Label):
            self._mail.labels[neighbour] = message
        elif isinstance(message, Report):
            self._mail.reports[neighbour] = message
        else:
            self._mail.tallies[neighbour] = message
        self.changed = True

    def on_links_changed(self, parted: Neighbour | None = None) -> None:
        if parted:
            self._mail.forget(parted)
            self._told.discard(parted)
        if self.round:
            self.round.links_changed()
        self.changed = True
        self._wish_timer.within(0.1)

    def _adopt(self, verdict: Verdict, source: Neighbour | None) -> None:
        last, old = self.round, self.verdict
        same_episode = old is not None and _order(old)[:2] == _order(verdict)[:2]
        reported = (
            last if last and last.usage and same_episode and last.verdict.round + 1 == verdict.round else None
        )
        if not (same_episode and self.prices and last):
            self._begin(verdict)
        assert self.prices
        if reported and reported.usage:
            self._context.counters["rounds"] += 1
            if verdict.step:
                self.prices.take_step(verdict.step, reported.usage)
            if verdict.best_round == reported.verdict.round:
                self._best_parent = reported.census.parent
        if not verdict.best_round:
            self._best_parent = None
        self.verdict, self._told, self.changed = verdict, {source} if source else set(), True
        # A router that took no part was not in the state that the figures are about.
        self.bound = verdict.bound if reported else None
        self._steer(verdict)
        if verdict.phase is Phase.DONE:
            self._end(complete=reported is not None)
            return

        restless = verdict.phase is not Phase.SEARCH and self._attachment.restless
        census = take_census(self._context.tag, self._tree, restless)
        self.round = Round(self._context, self._links, self._mail, verdict, self.prices, census, source)
        if last and same_episode:
            self._slowest_s = max(0.85 * self._slowest_s, self._context.now - self._began_at)
        self._began_at = self._context.now
        # What changes once the search is over has not been planned for, and calls for another episode.
        if verdict.phase is Phase.SEARCH:
            self._known = self._circumstances()
        # Followers wait longer, so that a leader that is still there gives up on a round first.
        timeout_s = max(_SHORTEST_TIMEOUT_S, min(_TIMEOUT_ROUNDS * self._slowest_s, _LONGEST_TIMEOUT_S))
        self._timeout_timer.start(timeout_s * (1.5 if source else 1))
        # The other gateways must hear first, since labels spread from all of them.
        for neighbour in reported.towards_gateways() if reported else ():
            if neighbour is not source:
                neighbour.post("verdict", verdict, Pace.NOW)
                self._told.add(neighbour)
        # A label sent before the nearer neighbours have sent theirs would most likely have to be sent again.
        self._awaited = reported.nearer if reported and not self._tree.is_root else []
        self._hold_timer.start(_HOLD_S)

    def _begin(self, verdict: Verdict) -> None:
        self.prices = Prices(verdict.flow, verdict.fairness)
        self._best_parent = None
        if self.round is None and verdict.phase is not Phase.DONE:
            self._preference.begin_episode()
            # A mesh that never comes to rest is given longer and longer breaks.
            soon = self._context.now < self._ended_at + 2 * self._rest_s + _DEMAND_LASTS_S
            self._rest_s = min(2 * self._rest_s, _LONGEST_REST_S) if soon else _SHORTEST_REST_S

    def _steer(self, verdict: Verdict) -> None:
        self._steering.adopt(verdict)
        self._tree.refresh()
        if verdict.phase is Phase.SEARCH:
            self._steering.press(self._tree.utilisations())
            if self._tree.is_root:
                self._steering.press_fairness(self._tree.branch_loads_mbps(), self._tree.load.demand_mbps)
        returning = verdict.phase is Phase.RETURN and self._best_parent in self._tree.offers
        self._preference.best_parent = self._best_parent if returning else None
        self._tree.changed = True

    def _end(self, complete: bool) -> None:
        if self.round:
            self._ended_at = self._context.now
        self.round = self._leader = None
        self._timeout_timer.cancel()
        if not complete:
            self._known = None
        self.review()
        self._attachment.reconsider()

    def _stop_holding(self) -> None:
        self.changed |= bool(self._awaited)
        self._awaited = []

    def advance(self) -> None:
        self.changed = False
        if self.verdict is None or (self.round and not all(map(self.round.has_heard, self._awaited))):
            return
        self._awaited = []
        if len(self._told) < len(self._links.neighbours):
            verdict = self.verdict
            self._links.publish("verdict", lambda _: verdict, wanted_by=lambda n: n not in self._told)
            self._told = set(self._links.neighbours.values())
        if self.round is None:
            return
        had_reported = self.round.usage is not None
        self.round.advance()
        if self.round.usage and not had_reported:
            self._attachment.take_turn(_MOVE_WINDOW_S)
        if self._leader and self._is_complete() and not self._next_round_timer.running:
            self._next_round_timer.start(
                max(_MOVE_WINDOW_S, self._began_at + _SHORTEST_ROUND_S - self._context.now)
            )

    # Leading one.

    def _is_complete(self) -> bool:
        return bool(self.round and self.round.tally and named(self.round.tally)[0].labels == 0)

    def _conclude(self) -> None:
        if self._leader and self.round and self.round.tally and self._is_complete():
            self._adopt(self._leader.conclude(self.round.tally, self._context.now), None)

    def _time_out(self) -> None:
        if self._leader:
            self._next_round_timer.cancel()
            self._adopt(self._leader.stalled(), None)
        elif self.verdict:
            # The leader is gone. Its last word stays ours, so that a copy of it starts nothing.
            self.verdict = self.verdict._replace(phase=Phase.DONE, bound=None)
            self.bound = None
            self._steer(self.verdict)
            self._end(complete=False)
