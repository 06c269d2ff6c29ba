"""The steps from sites to a design, and the check of the whole."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fairmesh.design.balancing import polish
from fairmesh.design.channels import propose_channels
from fairmesh.design.costs import bill_of, cost_of, within_budget
from fairmesh.design.draft import Draft
from fairmesh.design.layout import Layout
from fairmesh.design.masts import notes_on_isolated_lines
from fairmesh.design.preparing import prepare
from fairmesh.design.proposals import needs_lines, propose_lines, propose_relays
from fairmesh.design.result import Design, Step
from fairmesh.design.settings import DEFAULT_TIME_LIMIT_S
from fairmesh.design.sites import Flags, Sites
from fairmesh.design.sizing import FITS, connect, grow, prune
from fairmesh.errors import InputError
from fairmesh.network.model import Network
from fairmesh.network.names import router_names
from fairmesh.planners.channels import ChannelsPlan
from fairmesh.planners.common.result import Plan
from fairmesh.planners.common.run import Run
from fairmesh.planners.forest import ForestPlan, plan_forest
from fairmesh.planners.forest.advice.failures import single_failures
from fairmesh.planners.write_back import with_clients_demand
from fairmesh.text import counted, figure, some_of

# Each is a share of the time that is then left.
_SEARCH_SHARE, _LINES_SHARE, _RELAYS_SHARE, _START_SHARE = 0.9, 0.2, 0.2, 0.45
_CHANNELS_SHARE, _FOREST_SHARE = 0.5, 0.4
_MOST_ROUNDS = 5
_LEAST_FOREST_S, _MOST_POLISH_S = 0.5, 10.0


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
        draft = self._hold_in_air(self._stations(gateways, self._relays(gateways)))
        draft = self._forest(self._channels(draft))
        bill = bill_of(draft.layout, draft.topology)
        cost = sum(item.cost for item in bill)
        reason = self._shortcoming(draft, cost)
        for fault in draft.faults:
            self.run.warn(f"the routes do not meet properties.forest: {fault}")
        self.run.warnings += notes_on_isolated_lines(draft.layout)
        if not reason and draft.busiest > self.most_busy * FITS:
            self.run.warn(
                f"the busiest radio has only {1 - draft.busiest:.0%} of its time to spare, "
                f"not {1 - self.most_busy:.0%}: {self._obstacle()}"
            )
        return Design(
            holds=reason is None,
            reason=reason,
            cost=cost,
            bill=bill,
            relays=[self.sites.ids[site] for site in np.flatnonzero(draft.topology.is_relay)],
            proposed_relays=self.proposed_relays,
            hops=draft.hops,
            forest=draft.forest,
            failures=single_failures(draft.network)[0],
            skipped=skipped,
            steps=self.steps,
            warnings=self.run.warnings,
            seconds=round(self.run.elapsed_s, 3),
            network=draft.network,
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
        starts = {"shared air, from the proposal": (gateways, relays)}
        if relays.any() or (wished != gateways).any():
            starts["shared air, from scratch"] = (wished, np.zeros_like(relays))
        layouts = []
        for name, stations in starts.items():
            end, run = self._begin(name), self.run.phase(_START_SHARE)
            layout = connect(sites, *stations, self.most_busy)
            if not within_budget(layout):
                layout = prune(layout, run, most_peak=math.inf)
            layouts.append(polish(prune(grow(layout, run), run.phase(0.8)), run))
            end(_sized(layouts[-1]))
        return min(layouts, key=_rank)

    def _hold_in_air(self, layout: Layout) -> Draft:
        """Go on until the air-time model agrees, with a stricter limit if it sees more than the layout."""
        draft = Draft(layout)
        for _ in range(_MOST_ROUNDS):
            if self.run.expired or (layout.peak() <= FITS and draft.busiest <= self.most_busy * FITS):
                break
            end, run = self._begin("another round"), self.run.phase(0.6)
            if layout.peak() <= FITS:
                stricter = layout.most_busy * layout.peak() * self.most_busy / draft.busiest
                trial = connect(self.sites, layout.is_gateway, layout.is_relay, stricter)
            else:
                trial = layout.copy()
            trial = polish(grow(trial, run), run)
            end(_sized(trial))
            if not within_budget(trial) or not (again := Draft(trial)).beats(draft, self.most_busy):
                break
            layout, draft = trial, again
        return draft

    def _channels(self, draft: Draft) -> Draft:
        if not draft.topology.has_radio.any():
            return draft
        end = self._begin("channels")
        plan = propose_channels(draft, self.run.phase(_CHANNELS_SHARE, _MOST_POLISH_S + self.sites.size / 10))
        return self._adopt(draft, plan, end)

    def _forest(self, draft: Draft) -> Draft:
        end, plan = self._begin("forest"), None
        if (limit_s := min(self.run.remaining_s * _FOREST_SHARE, _MOST_POLISH_S)) > _LEAST_FOREST_S:
            plan = plan_forest(draft.network, time_limit_s=limit_s, seed=self.run.seed, budget=0)
        return self._adopt(draft, plan, end)

    def _adopt(
        self, draft: Draft, plan: ForestPlan | ChannelsPlan | None, end: Callable[[str], None]
    ) -> Draft:
        """These planners may also route through subscribers, which a layout does not."""
        outcome = "nothing better" if plan else "left out for lack of time"
        if plan and plan.found:
            planned = Draft(draft.layout, draft.topology.replanned(self.sites, plan))
            if planned.beats(draft, self.most_busy):
                draft, outcome = planned, "improved"
        level = "unlimited" if math.isinf(draft.level) else figure(draft.level, 3)
        end(f"{outcome}; the service level is {level}")
        return draft

    def _shortcoming(self, draft: Draft, cost: float) -> str | None:
        sites, budget = self.sites, self.sites.settings.budget
        if budget is not None and cost > budget * FITS:
            return (
                f"the cheapest design found that connects everyone costs {figure(cost)}, "
                f"and the budget is {figure(budget)}"
            )
        names = router_names(sites.network)
        if (short := draft.layout.is_gateway & (sites.uplink_mbps < sites.demand_mbps)).any():
            where = some_of([names[sites.ids[site]] for site in np.flatnonzero(short)])
            return f"the line at {where} is too small even for its own site's demand"
        if draft.level * FITS < 1:
            return f"the {draft.forest.bottlenecks[0].name_with(names)} is overloaded, and {self._obstacle()}"
        return None

    def _obstacle(self) -> str:
        if self.run.expired:
            return "the time ran out"
        within = "" if self.sites.settings.budget is None else " within the budget"
        return f"nothing was found that helps{within}"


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
