"""The paper's Lagrangean relaxation (LR): seven sub-problems, each solved exactly.

Letters and numbers are the paper's. Its constraints (9), (11) and (12) are dropped, and with them μ⁵
and μ⁷. The rows of (24) and (25) are one for each offer, then one for each router without a client.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from fairmesh.planners.backhaul.problem import Problem
from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Vector

_NEWTON_STEPS = 8
_ARCS_AT_ONCE = 256


class Rows(NamedTuple):
    """A number for each relaxed constraint: its multiplier, or by how much it is broken."""

    total_wire: Vector  # μ¹, (5)
    installed: Vector  # μ²[s, b], (4)
    has_path: Vector  # μ³[s, b], (6)
    on_path: Vector  # μ⁴[s, arc], (8)
    no_exit: Vector  # μ⁶[u], (10)
    access: Vector  # μ⁸[s], (14)
    sent: Vector  # μ⁹[s], (15)
    share_floor: Vector  # μ¹⁰[s, arc], (18)
    share_ceiling: Vector  # μ¹¹[s, arc], (19)
    flow: Vector  # μ¹²[arc], (20)
    wire: Vector  # μ¹³[b], (23)
    delay: Vector  # μ¹⁴, (24)
    jitter: Vector  # μ¹⁵, (25)


class Choice(NamedTuple):
    """The minimisers of the seven sub-problems."""

    eta: Vector  # [line]
    z: Vector  # [s, b]
    ends: Vector  # [s, b]: the sum of x_p over the paths from s to b
    uses: Vector  # [s, arc]: the sum of x_p δ_p
    a: Vector  # [s]
    gamma: Vector  # [s, arc]
    y: Vector  # [s, arc]
    f: Vector  # [arc]
    kappa: Vector  # [offer]


class Relaxation:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.is_site = np.isin(np.arange(problem.size), problem.line_site)
        self.offer_router = np.array([offer.router for offer in problem.offers], dtype=np.int64)
        self.offer_mbps = np.array([offer.mbps for offer in problem.offers])
        self.offer_ms = np.array([offer.hop_ms for offer in problem.offers])
        self.row_router = np.concatenate([self.offer_router, np.arange(problem.size)])
        self.access_mbps = problem.most_sent_mbps - problem.own_mbps
        self.relay_mbps = np.minimum(problem.relay_mbps, problem.total_mbps)
        # Jitter never exceeds delay, so the delay limit can stand in for a missing one.
        self.max_variance = problem.max_hop_ms**2
        self.m1 = float(problem.size)
        self.m2 = problem.most_sent_mbps[:, None]
        self.m3 = problem.most_sent_mbps + np.minimum(self.relay_mbps, self._into(problem.most_mbps))

    def zero_multipliers(self) -> Rows:
        return Rows(*map(np.zeros_like, self.row_sizes()))

    def row_sizes(self) -> Rows:
        """How far each row can be broken, roughly."""
        problem, n, arcs = self.problem, self.problem.size, len(self.problem.head)
        mbps = max(problem.most_sent_mbps.max(), problem.typical_mbps)
        shapes_and_sizes: list[tuple[int | tuple[int, int], float]] = [
            (1, max(problem.total_mbps, mbps)),
            *[((n, n), 1.0)] * 2,
            ((n, arcs), 1.0),
            (n, self.m1),
            *[(n, mbps)] * 2,
            *[((n, arcs), mbps)] * 2,
            (arcs, max(problem.most_mbps.max(initial=0), mbps)),
            (n, max(self.m3.max(), mbps)),
            (len(self.row_router), problem.max_delay_ms),
            (len(self.row_router), self.max_variance),
        ]
        return Rows(*(np.broadcast_to(size, shape) for shape, size in shapes_and_sizes))

    def minimise(self, mu: Rows, run: Run) -> Choice | None:
        """The choice that minimises (LR) at these multipliers; None if the time runs out."""
        if (paths := self.sub3(mu, run)) is None or (links := self.sub6(mu, run)) is None:
            return None
        return Choice(
            self.sub1(mu), self.sub2(mu), *paths, self.sub4(mu), self.sub5(mu), *links, self.sub7(mu)
        )

    def value(self, mu: Rows, choice: Choice, broken: Rows) -> float:
        """(LR), constants included. At the minimiser it is a bound on every plan's cost."""
        return float(self.problem.line_cost @ choice.eta + sum(map(np.vdot, mu, broken)))

    def broken(self, choice: Choice) -> Rows:
        """Each relaxed constraint's left side less its right: the subgradient."""
        problem, n = self.problem, self.problem.size
        eta, z, ends, uses, a, gamma, y, f, kappa = choice
        wired = np.bincount(problem.line_site, eta, n)
        wire_mbps = np.bincount(problem.line_site, eta * problem.line_mbps, n)
        client_mbps = np.bincount(self.offer_router, kappa * self.offer_mbps, n)
        arc_ms = self._delay_ms(problem.capacity_mbps, f)
        first_hop_ms = np.concatenate([kappa * self.offer_ms, np.zeros(n)])
        return Rows(
            total_wire=np.array([problem.total_mbps - wire_mbps.sum()]),
            installed=z - wired,
            has_path=z - ends,
            on_path=uses - y,
            no_exit=np.bincount(problem.tail, y.sum(axis=0), n) - self.m1 * (1 - wired),
            access=client_mbps - self.access_mbps,
            sent=problem.own_mbps + client_mbps - a,
            share_floor=a[:, None] - self.m2 * (1 - y) - gamma,
            share_ceiling=gamma - a[:, None],
            flow=gamma.sum(axis=0) - f,
            wire=self._into(gamma.sum(axis=0)) + a - self.m3 * (1 - wired) - wire_mbps,
            delay=(y @ arc_ms)[self.row_router] + first_hop_ms - problem.max_delay_ms,
            jitter=(y @ arc_ms**2)[self.row_router] + first_hop_ms**2 - self.max_variance,
        )

    def sub1(self, mu: Rows) -> Vector:
        """η: at each site the line of least coefficient, if that is negative or the line exists."""
        problem = self.problem
        per_site = self.m1 * mu.no_exit + self.m3 * mu.wire - mu.installed.sum(axis=0)
        per_mbps = mu.total_wire + mu.wire[problem.line_site]
        coefficient = problem.line_cost + per_site[problem.line_site] - per_mbps * problem.line_mbps
        eta = np.zeros(len(problem.lines))
        for site, lines in problem.lines_at.items():
            line = min(lines, key=coefficient.item)
            eta[line] = coefficient[line] < 0 or problem.nodes[site].gateway
        return eta

    def sub2(self, mu: Rows) -> Vector:
        """z: each router's backhaul of least coefficient."""
        coefficient = np.where(self.is_site, mu.installed + mu.has_path, np.inf)
        z = np.zeros_like(coefficient)
        z[np.arange(len(z)), coefficient.argmin(axis=1)] = 1
        return z

    def sub3(self, mu: Rows, run: Run) -> tuple[Vector, Vector] | None:
        """x: each router's cheapest path, whatever its sign. It may be the empty one."""
        problem = self.problem
        ends, uses = np.zeros_like(mu.has_path), np.zeros_like(mu.on_path)
        for source, weights in enumerate(mu.on_path):
            if run.expired:
                return None
            graph = problem.graph(weights)
            distance, previous = csgraph.dijkstra(graph, indices=source, return_predecessors=True)
            backwards = [int(np.where(self.is_site, distance - mu.has_path[source], np.inf).argmin())]
            ends[source, backwards[0]] = 1
            while backwards[-1] != source:
                backwards.append(int(previous[backwards[-1]]))
            routers = np.array(backwards)
            uses[source, problem.arcs_between(routers[1:], routers[:-1], weights)] = 1
        return ends, uses

    def sub4(self, mu: Rows) -> Vector:
        """a: all of every negative coefficient, then the cheapest until (17) holds, the last in part."""
        problem = self.problem
        coefficient = mu.share_floor.sum(axis=1) - mu.share_ceiling.sum(axis=1) + mu.wire - mu.sent
        wanted_mbps = max(problem.client_mbps.sum(), self.access_mbps[coefficient < 0].sum())
        return problem.own_mbps + _fill(coefficient, self.access_mbps, wanted_mbps)

    def sub5(self, mu: Rows) -> Vector:
        """γ: at each router, a continuous knapsack of the negative coefficients, up to its relay limit."""
        problem = self.problem
        coefficient = mu.share_ceiling - mu.share_floor + (mu.flow + mu.wire[problem.head])
        gamma = np.where(coefficient < 0, np.minimum(self.m2, problem.most_mbps), 0.0)
        for router in np.flatnonzero(self._into(gamma.sum(axis=0)) > self.relay_mbps):
            arcs = np.flatnonzero(problem.head == router)
            filled = _fill(coefficient[:, arcs].ravel(), gamma[:, arcs].ravel(), self.relay_mbps[router])
            gamma[:, arcs] = filled.reshape(problem.size, -1)
        return gamma

    def sub6(self, mu: Rows, run: Run) -> tuple[Vector, Vector] | None:
        """y and f: on each arc, the least Σ_s (c_s + p_s F + q_s F²) y_s − μ¹² f, with F = P / (C − f)."""
        problem = self.problem
        c = self.m2 * mu.share_floor - mu.on_path + mu.no_exit[problem.tail]
        p = np.bincount(self.row_router, mu.delay).astype(np.float64)[:, None]
        q = np.bincount(self.row_router, mu.jitter).astype(np.float64)[:, None]
        f = np.zeros(len(problem.head))
        for start in range(0, len(f), _ARCS_AT_ONCE):
            if run.expired:
                return None
            arcs = slice(start, start + _ARCS_AT_ONCE)
            f[arcs] = self._best_flows(c[:, arcs], p, q, mu.flow[arcs], arcs)
        arc_ms = self._delay_ms(problem.capacity_mbps, f)
        return (c + p * arc_ms + q * arc_ms**2 < 0).astype(np.float64), f

    def _best_flows(self, c: Vector, p: Vector, q: Vector, price: Vector, arcs: slice) -> Vector:
        """A router uses an arc up to its break point in F, so the best users are a prefix in that order.

        For a given prefix the problem is convex in f, and least where (p + 2qF) F² = μ¹² P.
        """
        problem = self.problem
        capacity_mbps, pull = problem.capacity_mbps[arcs], price * problem.packet_kbit
        with np.errstate(divide="ignore", invalid="ignore"):
            break_ms = np.where(c < 0, -2 * c / (p + np.sqrt(p**2 - 4 * q * c)), -1)
            order = np.argsort(-break_ms, axis=0)[: (c < 0).sum(axis=0).max()]
            c, p, q = (
                np.vstack([np.zeros_like(price), terms.cumsum(axis=0)])
                for terms in (np.take_along_axis(c, order, axis=0), p[order, 0], q[order, 0])
            )
            # Newton's method from above, where it starts within a factor of √2 and cannot overshoot.
            ms = np.minimum(np.sqrt(pull / p), np.cbrt(pull / (2 * q)))
            for _ in range(_NEWTON_STEPS):
                ms -= np.nan_to_num(((p + 2 * q * ms) * ms**2 - pull) / ((2 * p + 6 * q * ms) * ms))
            f = np.where(
                pull > 0, np.clip(capacity_mbps - problem.packet_kbit / ms, 0, problem.most_mbps[arcs]), 0
            )
        ms = self._delay_ms(capacity_mbps, f)
        best_prefix = (c + p * ms + q * ms**2 - price * f).argmin(axis=0)
        return np.asarray(f[best_prefix, np.arange(len(price))])

    def sub7(self, mu: Rows) -> Vector:
        """κ: each client's offer of least coefficient."""
        coefficient = self.offer_prices(mu)
        kappa = np.zeros(len(coefficient))
        kappa[[min(offers, key=coefficient.item) for offers in self.problem.offers_to]] = 1
        return kappa

    def offer_prices(self, mu: Rows) -> Vector:
        count = len(self.offer_ms)
        queueing = mu.delay[:count] * self.offer_ms + mu.jitter[:count] * self.offer_ms**2
        return np.asarray(self.offer_mbps * (mu.access + mu.sent)[self.offer_router] + queueing)

    def _into(self, per_arc: Vector) -> Vector:
        return np.bincount(self.problem.head, per_arc, self.problem.size).astype(np.float64)

    def _delay_ms(self, capacity_mbps: Vector, f: Vector) -> Vector:
        packet_kbit = self.problem.packet_kbit
        return packet_kbit / np.maximum(capacity_mbps - f, packet_kbit / self.problem.max_hop_ms)


def _fill(coefficient: Vector, most: Vector, total: float) -> Vector:
    """Share out a total, the least coefficient first."""
    order = np.argsort(coefficient, kind="stable")
    filled = np.empty_like(most)
    filled[order] = np.clip(total - (most[order].cumsum() - most[order]), 0, most[order])
    return filled
