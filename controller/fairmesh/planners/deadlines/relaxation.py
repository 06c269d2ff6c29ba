"""Column generation: the bound, and routes by diving from the relaxation's mix to one path a flow."""

import math
from collections import defaultdict
from collections.abc import Collection

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.deadlines.incumbent import DeadlinesIncumbent
from fairmesh.planners.deadlines.master import Master, Mix
from fairmesh.planners.deadlines.offers import Allocator, Offer, Prices
from fairmesh.planners.deadlines.pricing import Pricer
from fairmesh.planners.deadlines.problem import Path, Problem, Routes

# Raw prices swing from one iteration to the next; a blend with the best so far converges much sooner.
_SMOOTHING = 0.7
_ITERATIONS_PER_BOUND = 20
_DIVE_ITERATIONS = 12
_LITTLE_SHARE = 0.02
_RATE_STEPS = (0.75, 1, 1.3)


class Relaxation:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._allocator = Allocator(problem)
        self._pricer = Pricer(problem, self._allocator)
        self._tolerance_ms = 0.002 * problem.frame_ms
        self._latest: list[Offer] = []
        self.root: Mix | None = None

    def _first_offers(self, routes: Routes, best: DeadlinesIncumbent) -> list[Offer]:
        """Rates near the best plan's. From the least rates, each iteration would mend only one flow."""
        plan = best.solution
        rates_mbps = plan.routing.rates_mbps(plan.quotas) if plan else np.zeros(len(routes))
        self._latest = [
            self._allocator.frugal(flow, path, rates_mbps[flow]) for flow, path in enumerate(routes)
        ]
        return [
            self._allocator.frugal(offer.flow, offer.path, offer.rate_mbps * step)
            for offer in self._latest
            for step in (0, 0.25, 0.5, 1, 2)
        ]

    def tighten_bound(self, routes: Routes, best: DeadlinesIncumbent, run: Run) -> None:
        """Solve the relaxation of the full problem, and prove a bound after every few iterations."""
        master = Master(self.problem, self._first_offers(routes, best))
        centre = None
        while converged := self._converge(master, run, _ITERATIONS_PER_BOUND, centre):
            self.root, centre, settled = converged
            proved = self._pricer.proved(self._latest, centre, 24 if settled else 10, run)
            if proved is None:
                return
            bound_ms, self._latest = proved
            best.prove(bound_ms)
            improving = self._improving(self._latest, self.root)
            promised_ms = sum(self._allocator.cost(offer, centre) for offer in self._latest) - centre.total
            if self.problem.interference.learn_cliques(self.root.loads, run):
                master = Master(self.problem, [offer for offer, _ in self.root.offers] + self._latest)
            elif (
                not master.add(improving) and settled
            ) or self.root.value_ms - promised_ms < 2 * self._tolerance_ms:
                return

    def dive(self, mix: Mix, free: Collection[int], below_ms: float, run: Run) -> Mix | None:
        """Route the free flows anew, with the others held to their paths in the mix.

        The result has one path a flow, unless time ran out. None if it cannot get below the given value.
        """
        offers = [offer for offer, _ in mix.offers]
        for offer in offers:
            self._latest[offer.flow] = offer
        if self.root:
            offers += [offer for offer, _ in self.root.offers if offer.flow in free]
        master = Master(self.problem, offers)
        self._pin(master, {flow: path for flow, path in enumerate(routes_of(mix)) if flow not in free}, mix)
        centre = mix.prices
        while converged := self._converge(master, run, _DIVE_ITERATIONS, centre, below_ms):
            mix, centre, _ = converged
            if mix.value_ms >= below_ms:
                return None
            if len(master.pinned) == len(self.problem.flows):
                break
            self._pin(master, self._surest_paths(mix, master.pinned, run), mix)
        return mix

    def _pin(self, master: Master, paths: dict[int, Path], mix: Mix) -> None:
        """A few rates around each flow's present one spare many iterations."""
        offers = [self._allocator.frugal(flow, path) for flow, path in paths.items()]
        for offer, _ in mix.offers:
            if paths.get(offer.flow) == offer.path:
                self._latest[offer.flow] = offer
                offers += [
                    self._allocator.frugal(offer.flow, offer.path, offer.rate_mbps * each)
                    for each in _RATE_STEPS
                ]
        master.add(offers)
        master.pin(paths)

    def _surest_paths(self, mix: Mix, pinned: Collection[int], run: Run) -> dict[int, Path]:
        """The next paths to pin: those of the split flows that are nearest to having chosen.

        Flows that would both add much to one clique are not pinned together, since each counts on the other's
        staying away. Flows that are whole stay free until the end, so that they can still make way.
        """
        routes = routes_of(mix)
        parts = {flow: each[routes[flow]] for flow, each in _parts_by_path(mix).items() if flow not in pinned}
        split = [flow for flow, part in parts.items() if part < 1 - 1e-6]
        if not split:
            return {flow: routes[flow] for flow in parts}
        split.sort(key=lambda flow: -parts[flow] - 0.1 * run.rng.random())
        changes = {flow: np.zeros(self.problem.arc_count) for flow in split[: math.ceil(len(split) / 2)]}
        for offer, part in mix.offers:
            if offer.flow in changes:
                gained = part / parts[offer.flow] if offer.path == routes[offer.flow] else 0
                changes[offer.flow][list(offer.path)] += (gained - part) * np.array(offer.shares)

        cliques = self.problem.interference.cliques
        chosen, added = {}, np.zeros(cliques.shape[0])
        for flow, change in changes.items():
            adds = np.maximum(cliques @ change, 0)
            if np.minimum(added, adds).max() <= _LITTLE_SHARE:
                chosen[flow] = routes[flow]
                added += adds
        return chosen

    def mix_of(self, routes: Routes, best: DeadlinesIncumbent, run: Run) -> Mix | None:
        """The relaxation's solution on given routes."""
        master = Master(self.problem, self._first_offers(routes, best))
        master.pin(dict(enumerate(routes)))
        converged = self._converge(master, run, 3 * _DIVE_ITERATIONS, None)
        return converged[0] if converged else None

    def _converge(
        self, master: Master, run: Run, iterations: int, centre: Prices | None, below_ms: float = math.inf
    ) -> tuple[Mix, Prices, bool] | None:
        """The last mix, the prices that promised the highest bound, and whether the two have met."""
        promised_ms, last = -math.inf, None
        for _ in range(iterations):
            if not (mix := master.solve(run)):
                break
            centre = centre or mix.prices
            for prices in mix.prices.towards(centre, _SMOOTHING), mix.prices:
                if not self._reprice(master, prices, run):
                    return mix, centre, False
                value_ms = sum(self._allocator.cost(offer, prices) for offer in self._latest) - prices.total
                if value_ms > promised_ms:
                    promised_ms, centre = value_ms, prices
                if promised_ms > min(below_ms, mix.value_ms - self._tolerance_ms):
                    return mix, centre, True
                if master.add(self._improving(self._latest, mix)):
                    break
            else:
                return mix, centre, True
            last = mix, centre, False
        return last

    def _reprice(self, master: Master, prices: Prices, run: Run) -> bool:
        free = [offer for offer in self._latest if offer.flow not in master.pinned]
        offers = self._pricer.improved(free, prices, run) if free else []
        if offers is None:
            return False
        for flow, path in master.pinned.items():
            offers.append(self._allocator.on_path(flow, path, prices) or self._allocator.frugal(flow, path))
        for offer in offers:
            self._latest[offer.flow] = offer
        return True

    def _improving(self, offers: list[Offer], mix: Mix) -> list[Offer]:
        return [
            offer
            for offer in offers
            if self._allocator.cost(offer, mix.prices) < mix.flow_prices[offer.flow] - 1e-6
        ]


def _parts_by_path(mix: Mix) -> dict[int, dict[Path, float]]:
    parts: dict[int, dict[Path, float]] = defaultdict(lambda: defaultdict(float))
    for offer, part in mix.offers:
        parts[offer.flow][offer.path] += part
    return parts


def routes_of(mix: Mix) -> Routes:
    """The path that carries the most of each flow."""
    return tuple(max(parts, key=parts.__getitem__) for _, parts in sorted(_parts_by_path(mix).items()))
