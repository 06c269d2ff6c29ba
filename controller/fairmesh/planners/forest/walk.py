"""A forest on a random walk, and the prices of the rules that it breaks."""

import numpy as np

from fairmesh.planners.forest import moves
from fairmesh.planners.forest.mesh import Floats, Indexes
from fairmesh.planners.forest.routing import Routing, branch_counts

_MOVES_PER_CHOICE = 8
_MOVES_PER_STEP = (1_000, 50_000)
_MOST_HOPS_PER_STEP = 1_000_000
# Charging this many radios takes as long as the rest of a hop.
_RADIOS_PER_HOP = 5
_PRICE_RISE = 1.25
_PRICE_FALL = 0.98
_HIGHEST_PRICE = 1e4


class Walk:
    def __init__(self, start: Routing, price: float, rng: np.random.Generator) -> None:
        self.routing = start
        self._mesh = mesh = start.mesh
        self._rng = rng
        self._lowest_price = price / 2
        self._peak = self._fairness = -1.0
        self._arcs = np.zeros(len(mesh.tail), moves.ARC)
        self._nodes = np.zeros(mesh.size + 1, moves.NODE)
        self._radios = np.zeros(mesh.radio_count, moves.RADIO)
        self._arcs["tail"], self._arcs["head"] = mesh.tail, mesh.head
        self._arcs["tail_radio"], self._arcs["head_radio"] = mesh.radios.T
        self._arcs["first_share"], self._arcs["end_share"] = mesh.shares.indptr[:-1], mesh.shares.indptr[1:]
        self._shares = np.zeros(mesh.shares.nnz, moves.SHARE)
        self._shares["radio"], self._shares["share"] = mesh.shares.indices, mesh.shares.data
        self._nodes["first_arc"] = mesh.first_arc
        self._nodes["arc_count"][:-1] = np.diff(mesh.first_arc)
        self._arcs["price"] = self._nodes["price"] = self._radios["price"] = price

    def aim(self, peak: float, fairness: float) -> None:
        """Set the rules."""
        if (peak, fairness) != (self._peak, self._fairness):
            self._peak, self._fairness, mesh = peak, fairness, self._mesh
            self._arcs["limit"] = mesh.limits_mbps(peak) / mesh.typical_mbps
            self._arcs["airtime_per_load"] = mesh.airtime_per_mbps * mesh.typical_mbps / peak if peak else 0
            self._nodes["cone"] = fairness * branch_counts(mesh, self.routing.gateways)

    def step(self, temperature: float) -> Routing | None:
        """Reprice the rules, then make some thousand moves. Returns the best forest met that broke none."""
        mesh, state = self._mesh, (self._arcs, self._nodes, self._radios)
        excesses = self._recount()
        for records, excess in zip(state, excesses, strict=True):
            price = records["price"] * np.where(excess > moves.ROUNDING, _PRICE_RISE, _PRICE_FALL)
            records["price"] = price.clip(self._lowest_price, _HIGHEST_PRICE)

        shifts = self._draw_shifts(*excesses)
        dice = self._rng.integers(2**63, size=len(shifts))
        allowances = self._rng.exponential(temperature, len(shifts))
        total_excess = sum(float(excess.sum()) for excess in excesses)
        best, scratch = np.empty(mesh.size, np.int64), np.empty(mesh.size + moves.LONGEST_CHAIN, np.int64)
        found = moves.wander(
            *state, self._shares, shifts, dice, allowances, mesh.hop_limit, total_excess, best, scratch
        )
        self.routing = Routing(mesh, self._nodes["arc"][:-1].copy())
        return Routing(mesh, best) if found else None

    def _recount(self) -> tuple[Floats, Floats, Floats]:
        """Sum the loads afresh, lest rounding errors pile up. Returns the excess by arc, node and radio."""
        routing, arcs, nodes, radios = self.routing, self._arcs, self._nodes, self._radios
        load = routing.load_mbps / self._mesh.typical_mbps
        arcs["load"] = 0
        arcs["load"][routing.arc] = load
        nodes["arc"][:-1] = routing.arc
        nodes["sum"] = np.bincount(routing.parent, load)
        nodes["sum_of_squares"] = np.bincount(routing.parent, load**2)
        nodes["unfairness"] = (np.sqrt(nodes["cone"] * nodes["sum_of_squares"]) - nodes["sum"]).clip(0)
        radios["load"] = np.bincount(self._mesh.radios[routing.arc].ravel(), load.repeat(2), len(radios))
        radios["airtime"] = routing.arc_airtime @ self._mesh.shares / self._peak if self._peak else 0
        radios["excess"] = (radios["airtime"] - 1).clip(0) * (radios["load"] > moves.ROUNDING)
        return (arcs["load"] - arcs["limit"]).clip(0), nodes["unfairness"], radios["excess"]

    def _draw_shifts(self, arc_excess: Floats, unfairness: Floats, radio_excess: Floats) -> Indexes:
        """Arcs at random, with up to half taken from the routers whose traffic meets a broken rule."""
        mesh, routing, rng = self._mesh, self.routing, self._rng
        count = int(np.clip(_MOVES_PER_CHOICE * len(mesh.choices), *_MOVES_PER_STEP))
        # A move takes time in proportion to its depth, and the clock is read only between steps.
        work_per_hop = max(1.0, len(self._shares) / len(self._arcs) / _RADIOS_PER_HOP)
        count = min(count, 1 + int(_MOST_HOPS_PER_STEP / routing.tree.depth.mean() / work_per_hop))
        shifts = mesh.choices[rng.integers(len(mesh.choices), size=count)]
        arc = routing.arc
        excess = arc_excess[arc] + unfairness[routing.parent] + (mesh.shares @ radio_excess)[arc]
        in_trouble = routing.tree.sum_above(excess) > moves.ROUNDING
        urgent = mesh.choices[in_trouble[mesh.tail[mesh.choices]]]
        if extra := min(count // 2, 4 * _MOVES_PER_CHOICE * len(urgent)):
            shifts[rng.integers(count, size=extra)] = urgent[rng.integers(len(urgent), size=extra)]
        return shifts
