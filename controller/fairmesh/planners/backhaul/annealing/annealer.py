"""The annealer as the searches see it: drafts go in, and better drafts come out."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from fairmesh.planners.backhaul.annealing import loads, moves
from fairmesh.planners.backhaul.annealing.loads import ACCESS, NONE, RELAY, WIRE
from fairmesh.planners.backhaul.effort import Effort
from fairmesh.planners.backhaul.problem import Deployment, Indexes, Problem, Routing
from fairmesh.planners.common.run import Run

# Violation is counted in typical demands, and in these parts of the two limits, so that temperatures
# mean the same at any scale.
_PARTS_OF_DELAY = 6
_PARTS_OF_JITTER = 4
HOT, WARM, COLD = 0.15, 0.06, 0.01
_PENALTY_GROWTH, _SHARE_WITH_PENALTIES = 0.2, 0.75

_MOST_HOPS = 96
_MOVES_PER_SLICE = 20_000


@dataclass(frozen=True)
class Draft:
    """A deployment with a routing that may break limits."""

    deployment: Deployment
    arcs: NDArray[np.int32]
    """A row for each router: its path, padded with NONE."""
    taken: NDArray[np.bool_]
    violation: float = np.inf
    troubled: tuple[int, ...] = ()
    """The routers that suffer from the violation."""

    @property
    def valid(self) -> bool:
        return self.violation < moves.NO_VIOLATION


class Annealer:
    def __init__(self, problem: Problem, effort: Effort, run: Run) -> None:
        self._problem, self._effort, self._run = problem, effort, run
        quickest_ms = max(problem.idle_ms.min(initial=np.inf), problem.max_delay_ms / _MOST_HOPS)
        self._max_hops = min(problem.size, int(problem.max_delay_ms / quickest_ms) + 2)
        self._offer_order = np.array([offer for offers in problem.offers_at for offer in offers], dtype=int)
        self._state = self._build_state()
        self._everyone = np.arange(problem.size)
        self._scratch = np.zeros(problem.size, np.int64), np.zeros(self._max_hops + 2, np.int64)
        # A little for each hop, or paths over unlimited links would all be equally short.
        self._arc_lengths = problem.idle_ms + 1e-6 * problem.max_hop_ms

    def _build_state(self) -> loads.State:
        problem, arcs = self._problem, len(self._problem.head)
        routers = np.zeros(problem.size, loads.ROUTER)
        routers["own_mbps"] = problem.own_mbps
        routers["first_arc"], routers["end_arc"] = problem.first_arc[:-1], problem.first_arc[1:]
        first_offer = np.cumsum([0, *map(len, problem.offers_at)])
        routers["first_offer"], routers["end_offer"] = first_offer[:-1], first_offer[1:]

        first_radio = arcs + 3 * problem.size
        resources = np.zeros(first_radio + 2 * len(problem.air.radios), loads.RESOURCE)
        resources["capacity_mbps"] = np.inf
        resources["head"][:arcs], resources["capacity_mbps"][:arcs] = problem.head, problem.capacity_mbps
        resources["limit_mbps"][:arcs] = np.minimum(problem.most_mbps, problem.capacity_mbps * (1 - 1e-9))
        resources["limit_mbps"][arcs + RELAY : first_radio : 3] = problem.relay_mbps
        resources["limit_mbps"][arcs + ACCESS : first_radio : 3] = problem.access_mbps
        shares = self._share_air(resources, first_radio)

        steps = np.zeros(problem.size * self._max_hops, loads.STEP)
        steps["router"] = np.repeat(np.arange(problem.size), self._max_hops)

        offers, place = np.zeros(len(problem.offers), loads.OFFER), np.argsort(self._offer_order)
        for ring in problem.offers_to:
            for index, sibling in zip(ring, ring[1:] + ring[:1], strict=True):
                offer = problem.offers[index]
                offers[place[index]] = (
                    offer.mbps,
                    offer.hop_ms,
                    offer.router,
                    place[sibling],
                    len(ring) - 1,
                    0,
                    0,
                )

        totals = np.zeros(1, loads.TOTALS)
        for field, value in {
            "packet_kbit": problem.packet_kbit,
            "max_delay_ms": problem.max_delay_ms,
            "max_jitter_ms": problem.max_jitter_ms,
            "per_ms": _PARTS_OF_DELAY / min(problem.max_delay_ms, 2 * problem.max_jitter_ms),
            "per_jitter_ms": _PARTS_OF_JITTER / problem.max_jitter_ms,
            "per_mbps": 1 / problem.typical_mbps,
            "slack_mbps": problem.slack_mbps,
            "arcs": arcs,
            "first_radio": first_radio,
            "max_hops": self._max_hops,
            "touched_router": NONE,
            "touched_resource": NONE,
            "random": self._run.rng.integers(2**62),
        }.items():
            totals[field] = value
        return loads.State(routers, resources, steps, offers, shares, totals)

    def _share_air(self, resources: NDArray[np.void], first_radio: int) -> NDArray[np.void]:
        """A radio's time is counted as the Mbit/s that a usual link would carry in it."""
        problem, air = self._problem, self._problem.air
        per_mbps = air.per_mbps[air.per_mbps > 0]
        usual_mbps = max(problem.typical_mbps, 1 / float(np.median(per_mbps)) if len(per_mbps) else 0.0)
        resources["limit_mbps"][first_radio::2] = usual_mbps
        resources["limit_mbps"][first_radio + 1 :: 2] = np.inf
        hearing = first_radio + 2 * air.radio
        arcs = np.concatenate([air.arc, air.arc[air.is_end]])
        shares = np.zeros(len(arcs), loads.SHARE)
        shares["resource"] = np.concatenate([hearing, hearing[air.is_end] + 1])
        shares["factor"] = np.concatenate([air.per_mbps * usual_mbps, np.ones(air.is_end.sum())])
        counts = np.bincount(arcs, minlength=len(resources))
        resources["first_share"], resources["end_share"] = counts.cumsum() - counts, counts.cumsum()
        return shares[np.argsort(arcs, kind="stable")]

    def draft(self, deployment: Deployment, routing: Routing | None = None) -> Draft | None:
        """A routing adapted to a deployment. Without one: best rates and quickest paths."""
        problem = self._problem
        arcs = np.full((problem.size, self._max_hops), NONE, dtype=np.int32)
        for router, path in enumerate(routing.paths if routing else []):
            if len(path) <= self._max_hops:
                arcs[router, : len(path)] = path
        taken = routing.taken if routing else [offers[0] for offers in problem.offers_to]
        return self.redeploy(Draft((), arcs, np.isin(self._offer_order, taken)), deployment)

    def redeploy(self, draft: Draft, deployment: Deployment) -> Draft | None:
        """Cut paths short at new backhauls, and send orphans the quickest way. None if one has no way."""
        problem = self._problem
        sites = problem.line_site[list(deployment)]
        wired = np.zeros(problem.size + 1, dtype=bool)
        wired[sites] = True
        head = np.append(problem.head, problem.size)
        arrived = np.logical_or.accumulate(wired[np.column_stack([self._everyone, head[draft.arcs]])], axis=1)
        arcs = np.where(arrived[:, :-1] | ~arrived[:, -1:], NONE, draft.arcs)

        orphans = here = np.flatnonzero(~arrived[:, -1])
        if len(orphans):
            distance, next_arc = problem.towards(sites, self._arc_lengths)
            if np.isinf(distance).any():
                return None
            for hop in range(self._max_hops):
                arcs[orphans, hop] = next_arc[here]
                here = head[next_arc[here]]
                orphans, here = orphans[~wired[here]], here[~wired[here]]
                if not len(orphans):
                    break
        return None if len(orphans) else Draft(deployment, arcs, draft.taken)

    def anneal(self, draft: Draft, count: int, heat: float = HOT, zone: Indexes | None = None) -> Draft:
        """Cool from `heat` over a number of moves, or until no limit is broken."""
        return self._cool(draft, count, heat, COLD, self._everyone if zone is None else zone, tidying=False)

    def tidy(self, draft: Draft, count: int) -> Draft:
        """Shorten the paths of a valid draft."""
        return self._cool(draft, count, COLD, COLD / 1000, self._everyone, tidying=True)

    def _cool(
        self, draft: Draft, count: int, start: float, end: float, zone: Indexes, tidying: bool
    ) -> Draft:
        state = self._state
        self._load(draft)
        cooling = (end / start) ** (1 / max(count, 1))
        # Penalties are dropped near the end, so that the draft settles where it truly breaks least.
        unpenalised_from = 0 if tidying else int(count * _SHARE_WITH_PENALTIES)
        for done, until in pairwise(sorted({*range(0, count, _MOVES_PER_SLICE), unpenalised_from, count})):
            wanted, heat = until - done, start * cooling**done
            growth = _PENALTY_GROWTH if done < unpenalised_from else 0.0
            made = moves.anneal(state, zone, *self._scratch, wanted, heat, cooling, growth, tidying)
            self._effort.spent += made + len(self._state.resources)
            loads.recount(state)  # or rounding errors would pile up
            if made < wanted or self._run.expired:
                break
        used = np.arange(self._max_hops) < state.routers["hops"][:, None]
        arcs = np.where(used, state.steps["arc"].reshape(used.shape), NONE).astype(np.int32)
        totals = state.totals[0]
        troubled = tuple(self._scratch[0][: totals["in_trouble"]].tolist())
        return Draft(draft.deployment, arcs, state.offers["taken"] == 1, float(totals["violation"]), troubled)

    def _load(self, draft: Draft) -> None:
        problem, state, lines = self._problem, self._state, list(draft.deployment)
        state.routers["wired"] = state.routers["penalty"] = state.resources["penalty"] = 0
        state.routers["wired"][problem.line_site[lines]] = 1
        wire_resources = len(problem.head) + 3 * problem.line_site[lines] + WIRE
        state.resources["limit_mbps"][wire_resources] = problem.line_mbps[lines]
        state.routers["hops"] = (draft.arcs != NONE).sum(axis=1)
        state.steps["arc"] = draft.arcs.ravel()
        state.offers["taken"] = draft.taken
        loads.recount(state)

    def routing(self, draft: Draft) -> Routing:
        paths = [row[row != NONE].tolist() for row in draft.arcs]
        return Routing(sorted(self._offer_order[draft.taken].tolist()), paths)
