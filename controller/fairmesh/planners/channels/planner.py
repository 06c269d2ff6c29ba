"""The planner's entry points."""

from collections.abc import Callable, Mapping, Sequence

from fairmesh.network.model import Channel, Network
from fairmesh.planners.channels.methods import METHODS
from fairmesh.planners.channels.radios import Radios
from fairmesh.planners.channels.result import ChannelsPlan
from fairmesh.planners.channels.settings import ChannelsSettings
from fairmesh.planners.channels.verify import check
from fairmesh.planners.common.planner import DEFAULT_TIME_LIMIT_S, Planner
from fairmesh.planners.common.result import Progress
from fairmesh.planners.forest import PLANNER as FOREST

PLANNER = Planner(
    name="channels",
    question="Which channel for each radio?",
    settings_type=ChannelsSettings,
    plan_type=ChannelsPlan,
    methods=METHODS,
    check=check,
    ignores=FOREST.ignores,
)


def plan_channels(
    network: Network,
    *,
    method: str = "auto",
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    seed: int = 0,
    on_progress: Callable[[Progress], None] | None = None,
    allowed: Sequence[Channel] | None = None,
    radios: int | Mapping[str, int] | None = None,
) -> ChannelsPlan:
    """The best verified channels and forest found in time. A setting left at None comes from the file."""
    given = {"allowed": allowed, "radios": radios}
    overrides = {name: value for name, value in given.items() if value is not None}
    return PLANNER.plan(
        network, method=method, time_limit_s=time_limit_s, seed=seed, on_progress=on_progress, **overrides
    )


def retuned(network: Network, plan: ChannelsPlan) -> Network:
    """The network with its radios on the plan's channels, on which the plan's forest holds."""
    radios = Radios(network, PLANNER.settings(network, plan.settings))
    return radios.retuned(plan.channels, plan.parents, plan.links)
