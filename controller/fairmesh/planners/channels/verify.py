"""The check of a channel plan. It shares with the methods only the reading of the file's radios."""

from collections.abc import Iterator

from fairmesh.network.model import Network
from fairmesh.network.parts import hops_from
from fairmesh.planners.channels.radios import Radios
from fairmesh.planners.channels.result import ChannelsPlan, Tuning
from fairmesh.planners.channels.settings import ChannelsSettings
from fairmesh.planners.forest import ForestPlan, ForestSettings
from fairmesh.planners.forest import verify as forests


def check(network: Network, settings: ChannelsSettings, plan: ChannelsPlan) -> list[str]:
    radios = Radios(network, settings)
    if faults := list(_tuning_faults(radios, plan.channels)):
        return faults
    in_range = [(span.near.router, span.far.router) for span in radios.spans if not span.is_dead]
    cables = network.model_copy(update={"links": radios.cables}).live_arcs()
    reachable = hops_from(network.gateways, [*in_range, *(ends[::-1] for ends in in_range), *cables])
    faults = [
        f"{router!r} is called unreachable, but other channels would connect it"
        for router in plan.unreachable
        if router in reachable
    ]
    retuned = radios.retuned(plan.channels, plan.parents, plan.links)
    return faults + forests.check(retuned, ForestSettings(), ForestPlan.model_validate(dict(plan)))


def _tuning_faults(radios: Radios, tuning: Tuning) -> Iterator[str]:
    pools = {(pool.router, name): pool for pool in radios.pools for name in pool.today}
    taken = set()
    for router, channels in tuning.items():
        for name, channel in channels.items():
            if not (pool := pools.get((router, name))):
                yield f"{router!r} has no radio {name!r}"
            elif channel not in pool.channels:
                allowed = ", ".join(map(str, pool.channels))
                yield f"the radio {name!r} of {router!r} is put on channel {channel}, but may take {allowed}"
            elif (pool, channel) in taken:
                yield f"{router!r} has two radios on channel {channel}"
            taken.add((pool, channel))
