"""Column generation: the bound, and routes by diving from the relaxation's mix to one path a flow."""

import math
from collections import defaultdict
from collections.abc import Collection

from fairmesh.planners.common.run import Run
from fairmesh.planners.deadlines.master import Master, Mix
from fairmesh.planners.deadlines.pricing import Offer, Pricer, Prices
from fairmesh.planners.deadlines.problem import Path, Problem, Routes
from fairmesh.planners.deadlines.timetable import Best

# Raw prices swing from one iteration to the next; a blend with the best so far converges much sooner.
_SMOOTHING = 0.7
_DIVE_ITERATIONS = 12
_PINNED_PER_STEP = 0.25


class Relaxation:
    def __init__(self, problem: Problem, routes: Routes) -> None:
        self.problem = problem
        self._pricer = Pricer(problem)
        self._tolerance_ms = 0.002 * problem.frame_ms
        self._latest = [self._frugal_offer(flow, path) for flow, path in enumerate(routes)]
        self.root: Mix | None = None

    def _frugal_offer(self, index: int, path: Path) -> Offer:
        """Just the flow's rate on every hop."""
        flow = self.problem.flows[index]
        shares = flow.rate_mbps * self.problem.share_per_mbps[list(path)]
        delay_ms = self.problem.frame_ms * (1 - shares).sum() + flow.burst_kbit / flow.rate_mbps
        return Offer(index, path, tuple(shares.tolist()), float(delay_ms))

    def tighten_bound(self, best: Best, run: Run) -> None:
        """Solve the relaxation of the full problem, and prove a bound after every few iterations."""
        offers = [offer for offer, _ in self.root.offers] if self.root else []
        master = Master(self.problem, offers + self._latest)
        centre = None
        while converged := self._converge(master, run, iterations=20, centre=centre):
            self.root, centre, settled = converged
            proved = self._pricer.proved(self._latest, centre, 24 if settled else 10, run)
            if proved is None:
                return
            bound_ms, self._latest = proved
            best.raise_bound(bound_ms)
            improving = self._improving(self._latest, self.root)
            promised_ms = sum(self._pricer.cost(offer, centre) for offer in self._latest) - centre.total
            if self.problem.interference.learn_cliques(self.root.loads, run):
                master = Master(self.problem, [offer for offer, _ in self.root.offers] + self._latest)
            elif (
                not master.add(improving) and settled
            ) or self.root.value_ms - promised_ms < 2 * self._tolerance_ms:
                return

    def dive(self, mix: Mix, free: Collection[int], below_ms: float, run: Run) -> Mix | None:
        """Route the free flows anew, with the others held to their paths in the mix.

        The result has one path a flow. None if it would not get below the given value, or time runs out.
        """
        pinned = {flow: path for flow, path in enumerate(routes_of(mix)) if flow not in free}
        offers = [offer for offer, _ in mix.offers]
        if self.root:
            offers += [offer for offer, _ in self.root.offers if offer.flow not in pinned]
        for offer, _ in mix.offers:
            self._latest[offer.flow] = offer
        master = Master(self.problem, offers + [self._frugal_offer(*each) for each in pinned.items()])
        master.pin(pinned)
        centre = mix.prices
        while True:
            done = len(master.pinned) == len(self.problem.flows)
            converged = self._converge(master, run, iterations=_DIVE_ITERATIONS, centre=centre)
            if not converged or converged[0].value_ms >= below_ms:
                return None
            mix, centre, _ = converged
            if done:
                return mix
            chosen = _surest_paths(mix, master.pinned, run)
            master.add([self._frugal_offer(*each) for each in chosen.items()])
            master.pin(chosen)
            for offer, _ in mix.offers:
                if chosen.get(offer.flow) == offer.path:
                    self._latest[offer.flow] = offer

    def mix_of(self, routes: Routes, run: Run) -> Mix | None:
        """The relaxation's solution on given routes."""
        self._latest = [self._frugal_offer(flow, path) for flow, path in enumerate(routes)]
        master = Master(self.problem, self._latest)
        master.pin(dict(enumerate(routes)))
        converged = self._converge(master, run, iterations=3 * _DIVE_ITERATIONS, centre=None)
        return converged[0] if converged else None

    def _converge(
        self, master: Master, run: Run, *, iterations: int, centre: Prices | None
    ) -> tuple[Mix, Prices, bool] | None:
        """The last mix, the prices that promised the highest bound, and whether the two have met."""
        promised_ms = -math.inf
        for remaining in reversed(range(iterations)):
            mix = master.solve(run)
            if mix is None:
                return None
            centre = centre or mix.prices
            for prices in mix.prices.towards(centre, _SMOOTHING), mix.prices:
                if not self._reprice(master, prices, run):
                    return None
                value_ms = sum(self._pricer.cost(offer, prices) for offer in self._latest) - prices.total
                if value_ms > promised_ms:
                    promised_ms, centre = value_ms, prices
                if mix.value_ms - promised_ms < self._tolerance_ms:
                    return mix, centre, True
                if master.add(self._improving(self._latest, mix)):
                    break
            else:
                return mix, centre, True
            if not remaining:
                return mix, centre, False
        return None

    def _reprice(self, master: Master, prices: Prices, run: Run) -> bool:
        free = [offer for offer in self._latest if offer.flow not in master.pinned]
        offers = self._pricer.improved(free, prices, run) if free else []
        if offers is None:
            return False
        for flow, path in master.pinned.items():
            offers.append(self._pricer.on_path(flow, path, prices) or self._frugal_offer(flow, path))
        for offer in offers:
            self._latest[offer.flow] = offer
        return True

    def _improving(self, offers: list[Offer], mix: Mix) -> list[Offer]:
        return [
            offer
            for offer in offers
            if self._pricer.cost(offer, mix.prices) < mix.flow_prices[offer.flow] - 1e-6
        ]


def _parts_by_path(mix: Mix) -> dict[int, dict[Path, float]]:
    parts: dict[int, dict[Path, float]] = defaultdict(lambda: defaultdict(float))
    for offer, part in mix.offers:
        parts[offer.flow][offer.path] += part
    return parts


def routes_of(mix: Mix) -> Routes:
    """The path that carries the most of each flow."""
    return tuple(max(parts, key=parts.__getitem__) for _, parts in sorted(_parts_by_path(mix).items()))


def _surest_paths(mix: Mix, pinned: Collection[int], run: Run) -> dict[int, Path]:
    """The next paths to pin: those of the split flows that are nearest to having chosen.

    Flows that are whole stay free for now, so that they can still make way.
    """
    routes = routes_of(mix)
    parts = {flow: each[routes[flow]] for flow, each in _parts_by_path(mix).items() if flow not in pinned}
    split = [flow for flow, part in parts.items() if part < 1 - 1e-6]
    if not split:
        return {flow: routes[flow] for flow in parts}
    split.sort(key=lambda flow: -parts[flow] - 0.2 * run.rng.random())
    return {flow: routes[flow] for flow in split[: math.ceil(_PINNED_PER_STEP * len(split))]}
