"""The steps from sites to a design, and the check of the whole."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fairmesh.design.balancing import polish
from fairmesh.design.building import build
from fairmesh.design.costs import bill_of, cost_of, within_budget
from fairmesh.design.hops import describe_hops
from fairmesh.design.layout import Layout
from fairmesh.design.masts import notes_on_isolated_lines
from fairmesh.design.preparing import prepare
from fairmesh.design.proposals import needs_lines, propose_lines, propose_relays
from fairmesh.design.result import Design, Step
from fairmesh.design.settings import DEFAULT_TIME_LIMIT_S
from fairmesh.design.sites import Flags, Sites
from fairmesh.design.sizing import FITS, connect, grow, prune
from fairmesh.errors import InputError
from fairmesh.network.model import Link, Network, link_on
from fairmesh.network.names import router_names
from fairmesh.network.routes import routes_of
from fairmesh.planners.common.result import Plan
from fairmesh.planners.common.run import Run
from fairmesh.planners.forest import ForestPlan, assess, plan_forest
from fairmesh.planners.forest.advice.failures import single_failures
from fairmesh.planners.stored import verify_plan
from fairmesh.planners.write_back import with_clients_demand
from fairmesh.text import counted, figure, some_of

# Each is a share of the time that is then left.
_SEARCH_SHARE, _LINES_SHARE, _RELAYS_SHARE, _START_SHARE, _FOREST_SHARE = 0.9, 0.2, 0.25, 0.45, 0.4
_MOST_ROUNDS = 5
_LEAST_FOREST_S, _MOST_FOREST_S = 0.5, 15.0


def design_network(
    sites: Network,
    *,
    radio: str | Mapping[str, Any] | None = None,
    terrain: str | Path | None = None,
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    seed: int = 0,
    skip_unreachable: bool = False,
    on_step: Callable[[str], None] | None = None,
    **settings: Any,
) -> Design:
    """The cheapest design found in time. Keywords override `properties.design`; `on_step` hears each step."""
    if not time_limit_s > 0:
        raise InputError(f"the time limit must be above 0 seconds, not {time_limit_s}")
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    run = Run(time_limit_s, seed)
    search = run.phase(_SEARCH_SHARE)
    prepared, skipped = prepare(sites, radio, terrain, settings, skip_unreachable, run)
    with run.ended_by_ctrl_c():
        return _Designer(prepared, search, on_step).design(skipped)


class _Designer:
    def __init__(self, sites: Sites, run: Run, on_step: Callable[[str], None] | None) -> None:
        self.sites, self.run, self.on_step = sites, run, on_step
        self.most_busy = 1 - sites.settings.spare_airtime
        self.steps: list[Step] = []
        self.proposed_relays: int | None = None

    def design(self, skipped: list[str]) -> Design:
        gateways = self._lines()
        layout = self._hold_in_air(self._stations(gateways, self._relays(gateways)))
        network, feeds, forest = self._forest(*build(layout))
        hops = describe_hops(self.sites, network, feeds)
        reason = self._shortcoming(layout, forest)
        for fault in verify_plan(network, forest):
            self.run.warn(f"the routes do not meet properties.forest: {fault}")
        self.run.warnings += notes_on_isolated_lines(layout)
        busiest = max((hop.busy for hop in hops), default=0.0)
        if not reason and busiest > self.most_busy * FITS:
            self.run.warn(
                f"the busiest radio has only {1 - busiest:.0%} of its time to spare, "
                f"not {1 - self.most_busy:.0%}: {self._obstacle()}"
            )
        return Design(
            holds=reason is None,
            reason=reason,
            cost=cost_of(layout),
            bill=bill_of(layout),
            relays=[self.sites.ids[site] for site in np.flatnonzero(layout.is_relay)],
            proposed_relays=self.proposed_relays,
            hops=hops,
            forest=forest,
            failures=single_failures(network)[0],
            skipped=skipped,
            steps=self.steps,
            warnings=self.run.warnings,
            seconds=round(self.run.elapsed_s, 3),
            network=network,
        )

    def _begin(self, name: str) -> Callable[[str], None]:
        """Announce a step. What is returned records its outcome."""
        if self.on_step:
            self.on_step(name)
        began_s = self.run.elapsed_s

        def end(outcome: str) -> None:
            self.steps.append(
                Step(name=name, outcome=outcome, seconds=round(self.run.elapsed_s - began_s, 3))
            )

        return end

    def _among(self, ids: list[str]) -> Flags:
        return np.isin(self.sites.ids, ids)

    def _lines(self) -> Flags:
        sites = self.sites
        if not needs_lines(sites):
            return sites.wired
        end = self._begin("lines")
        plan = propose_lines(sites, self.run.phase(_LINES_SHARE))
        gateways = sites.wired | self._among([backhaul.id for backhaul in plan.backhauls])
        end(_proposal(plan, counted(int((gateways & ~sites.wired).sum()), "new line")))
        if not plan.found and sites.network.properties.get("backhaul"):
            self.run.warn(f"the limits and clients of properties.backhaul are left out: {plan.reason}")
        if plan.clients:
            self.sites = Sites(
                with_clients_demand(sites.network, plan), sites.radio, sites.settings, sites.terrain
            )
        return gateways

    def _relays(self, gateways: Flags) -> Flags:
        if not gateways.any():
            return gateways
        end = self._begin("relays")
        plan = propose_relays(self.sites, gateways, self.most_busy, self.run.phase(_RELAYS_SHARE))
        self.proposed_relays = plan.objective
        end(_proposal(plan, counted(plan.objective or 0, "relay")))
        return self._among([station.id for station in plan.stations]) & ~gateways

    def _stations(self, gateways: Flags, relays: Flags) -> Layout:
        """A second start, from next to nothing, fits a tight budget and guards against a poor proposal."""
        sites = self.sites
        wished = gateways if sites.network.properties.get("backhaul") else sites.wired
        starts = {"channels and shared air, from the proposal": (gateways, relays)}
        if relays.any() or (wished != gateways).any():
            starts["channels and shared air, from scratch"] = (wished, np.zeros_like(relays))
        layouts = []
        for name, stations in starts.items():
            end, run = self._begin(name), self.run.phase(_START_SHARE)
            layout = connect(sites, *stations, self.most_busy)
            if not within_budget(layout):
                layout = prune(layout, run, most_peak=math.inf)
            layouts.append(polish(prune(grow(layout, run), run.phase(0.8)), run))
            end(_sized(layouts[-1]))
        return min(layouts, key=_rank)

    def _hold_in_air(self, layout: Layout) -> Layout:
        """Go on until the air-time model agrees, with a stricter limit if it sees more than the layout."""
        for _ in range(_MOST_ROUNDS):
            busiest = max((hop.busy for hop in describe_hops(self.sites, *build(layout))), default=0.0)
            if self.run.expired or (layout.peak() <= FITS and busiest <= self.most_busy * FITS):
                break
            end, run = self._begin("another round"), self.run.phase(0.6)
            if layout.peak() <= FITS:
                stricter = layout.most_busy * layout.peak() * self.most_busy / busiest
                trial = connect(self.sites, layout.is_gateway, layout.is_relay, stricter)
            else:
                trial = layout.copy()
            trial = polish(grow(trial, run), run)
            end(_sized(trial))
            if not within_budget(trial) or trial.service_level() <= layout.service_level() * FITS:
                break
            layout = trial
        return layout

    def _forest(self, network: Network, feeds: list[Link]) -> tuple[Network, list[Link], ForestPlan]:
        """The forest planner may also route through subscribers, which the layout does not."""
        end = self._begin("forest")
        parents = {link.source: link.target for link in feeds}
        forest = assess(network, parents, links={link.source: link.medium for link in feeds})
        if (limit_s := min(self.run.remaining_s * _FOREST_SHARE, _MOST_FOREST_S)) > _LEAST_FOREST_S:
            plan = plan_forest(network, time_limit_s=limit_s, seed=self.run.seed, budget=0)
            arcs = network.all_arcs()
            planned = [link_on(arcs[hop], plan.links.get(hop[0])) for hop in plan.parents.items()]
            if plan.found and self._is_better(network, plan, list(filter(None, planned)), forest, feeds):
                forest, feeds = plan, list(filter(None, planned))
        end(f"a service level of {figure(_level(forest), 3)}")
        properties = network.properties | {"routes": routes_of(forest.parents)}
        return network.model_copy(update={"properties": properties}), feeds, forest

    def _is_better(
        self, network: Network, plan: ForestPlan, planned: list[Link], forest: ForestPlan, feeds: list[Link]
    ) -> bool:
        """Where a line sets the level, the planner does not mind spare air time, so that is checked too."""
        if verify_plan(network, forest):
            return _level(plan) >= min(1.0, _level(forest))
        then, now = (
            max([self.most_busy, *(hop.busy for hop in describe_hops(self.sites, network, links))])
            for links in (planned, feeds)
        )
        return _level(plan) > _level(forest) * FITS and (then <= now or _level(forest) < 1)

    def _shortcoming(self, layout: Layout, forest: ForestPlan) -> str | None:
        if not within_budget(layout):
            cost, budget = figure(cost_of(layout)), figure(self.sites.settings.budget)
            return (
                f"the cheapest design found that connects everyone costs {cost}, and the budget is {budget}"
            )
        if (short := layout.is_gateway & (self.sites.uplink_mbps < self.sites.demand_mbps)).any():
            names = router_names(self.sites.network)
            where = some_of([names[self.sites.ids[site]] for site in np.flatnonzero(short)])
            return f"the line at {where} is too small even for its own site's demand"
        if _level(forest) * FITS < 1:
            return f"the {forest.bottlenecks[0].name} is overloaded, and {self._obstacle()}"
        return None

    def _obstacle(self) -> str:
        if self.run.expired:
            return "the time ran out"
        within = "" if self.sites.settings.budget is None else " within the budget"
        return f"nothing was found that helps{within}"


def _level(forest: ForestPlan) -> float:
    return math.inf if forest.service_level is None else forest.service_level


def _rank(layout: Layout) -> tuple[float, ...]:
    lines_cost = sum(item.cost for item in bill_of(layout) if item.name == "line")
    excess = 0.0 if within_budget(layout) else cost_of(layout)
    shortfall = max(1 - layout.service_level() * FITS, 0)
    return excess, shortfall, lines_cost, max(layout.peak(), FITS), cost_of(layout), layout.peak()


def _proposal(plan: Plan, what: str) -> str:
    if not plan.found:
        return "no proposal" + (
            ", since none fits the planner's model" if plan.status == "infeasible" else " in time"
        )
    return f"proposed {what}" + (", the optimum of the planner's model" if plan.status == "optimal" else "")


def _sized(layout: Layout) -> str:
    gateways, relays = int(layout.is_gateway.sum()), int(layout.is_relay.sum())
    fits = "fits" if layout.peak() <= FITS else f"is {layout.peak() - 1:.0%} too full"
    return (
        f"{counted(gateways, 'gateway')} and {counted(relays, 'relay')} for {figure(cost_of(layout))}; {fits}"
    )
