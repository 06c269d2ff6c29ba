"""The planner's entry points."""

from collections.abc import Callable, Iterable, Mapping

from fairmesh.network.model import Medium, Network
from fairmesh.planners.common.planner import DEFAULT_TIME_LIMIT_S, Planner
from fairmesh.planners.common.result import Progress
from fairmesh.planners.forest.methods import METHODS
from fairmesh.planners.forest.result import ForestPlan
from fairmesh.planners.forest.settings import ForestSettings, Objective
from fairmesh.planners.forest.traffic import Traffic, unreachable_warnings
from fairmesh.planners.forest.verify import check

PLANNER = Planner(
    name="forest",
    question="Which gateway and which path for every router?",
    settings_type=ForestSettings,
    plan_type=ForestPlan,
    methods=METHODS,
    check=check,
    ignores=("relay_mbps", "access_mbps", "backbone_mbps", "local_mbps", "tx_power_mw", "noise_mw"),
)


def plan_forest(
    network: Network,
    *,
    method: str = "auto",
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    seed: int = 0,
    on_progress: Callable[[Progress], None] | None = None,
    objective: Objective | None = None,
    fairness: float | None = None,
    budget: float | None = None,
    max_hops: int | None = None,
) -> ForestPlan:
    """The best verified forest found in time. A setting left at None comes from the network file."""
    given = {"objective": objective, "fairness": fairness, "budget": budget, "max_hops": max_hops}
    overrides = {name: value for name, value in given.items() if value is not None}
    return PLANNER.plan(
        network, method=method, time_limit_s=time_limit_s, seed=seed, on_progress=on_progress, **overrides
    )


def assess(
    network: Network,
    parents: Mapping[str, str],
    gateways: Iterable[str] | None = None,
    links: Mapping[str, Medium] | None = None,
) -> ForestPlan:
    """The figures of a given forest, on the network's own gateways unless others are named.

    It measures and does not judge: the status is `feasible` even if the forest is unfair or overloaded.
    Routers whose parents lead to no gateway are `unreachable`. Where a router has several links to its
    parent, it takes the fastest unless `links` names another, as a plan's `links` does.
    """
    forest = Traffic(network, parents, network.gateways if gateways is None else gateways, links).summary()
    for_flow = PLANNER.settings(network).objective == "flow"
    return ForestPlan(
        planner=PLANNER.name,
        status="feasible",
        objective=forest.total_flow_mbps if for_flow else forest.service_level,
        warnings=unreachable_warnings(network, forest.unreachable),
        **dict(forest),
    )
