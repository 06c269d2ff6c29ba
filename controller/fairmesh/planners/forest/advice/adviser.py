"""Putting the advice together."""

from fairmesh.errors import InputError
from fairmesh.network.model import Network
from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.advice.bottlenecks import unavoidable
from fairmesh.planners.forest.advice.failures import single_failures
from fairmesh.planners.forest.advice.market import Market, gain
from fairmesh.planners.forest.advice.remedies import best_gateways, best_upgrades
from fairmesh.planners.forest.advice.result import Advice
from fairmesh.planners.forest.planner import PLANNER
from fairmesh.planners.forest.result import ForestPlan

_SHARE_FOR_ROUTING = 0.45
_LEAST_TIME_S = 0.01


def advise(network: Network, *, time_limit_s: float = 10.0, seed: int = 0) -> Advice:
    """Judge a mesh by its service level on today's gateways. Of the settings, only `max_hops` counts."""
    if not time_limit_s > 0:
        raise InputError(f"the time limit must be above 0 seconds, not {time_limit_s}")
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    if not network.gateways:
        raise InputError(
            "the network has no gateway: mark one with --gateway NAME, "
            "or let `fairmesh plan forest --budget N` place the first"
        )
    run, warnings = Run(time_limit_s, seed), []
    max_hops = PLANNER.settings(network).max_hops

    def route(method: str, share: float) -> ForestPlan:
        return PLANNER.plan(
            network,
            method=method,
            time_limit_s=max(share * run.remaining_s, _LEAST_TIME_S),
            seed=seed,
            objective="headroom",
            budget=0.0,
            max_hops=max_hops,
        )

    today = route("shortest", 1.0)
    if not today.found:
        warnings.append(f"the hop limit is ignored: {today.reason}")
        max_hops = None
        today = route("shortest", 1.0)
    failures, exposed = single_failures(network)
    best = route("auto", _SHARE_FOR_ROUTING)

    proved, new_gateways, upgrades = [], [], []
    if best.service_level is not None:
        with run.ended_by_ctrl_c():
            market = Market(network, best, max_hops)
            proved = unavoidable(best.bottlenecks, market.today.routing, run.phase(0.15))
            for_gateways = run.phase(0.6)
            new_gateways = best_gateways(market, for_gateways)
            cut_short = for_gateways.expired
            upgrades = best_upgrades(market, run)
        if cut_short or run.expired:
            warnings.append("time ran out before every change was tried; a longer limit may find better ones")
    return Advice(
        today=today,
        best=best,
        routing_gain=gain(today.service_level, best.service_level),
        unavoidable=proved,
        new_gateways=new_gateways,
        upgrades=upgrades,
        failures=failures,
        exposed=exposed,
        warnings=best.warnings + warnings,
        seconds=round(run.elapsed_s, 3),
    )
