"""Advice on the air: what one shared channel would cost, and what a further channel or radio would bring."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import chain, count, islice

from fairmesh.errors import InputError
from fairmesh.network.airtime import lacks_channel, marks_radios, on_one_channel
from fairmesh.network.model import Channel, Network
from fairmesh.network.parts import split
from fairmesh.planners import forest
from fairmesh.planners.channels.planner import plan_channels, retuned
from fairmesh.planners.channels.radios import Radios, band_of
from fairmesh.planners.channels.result import ChannelsPlan
from fairmesh.planners.channels.settings import ChannelsSettings
from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.advice.adviser import in_turn
from fairmesh.planners.forest.advice.part import LEAST_TIME_S, PartStudy, route
from fairmesh.planners.forest.advice.remedies import LEAST_GAIN
from fairmesh.planners.forest.advice.result import Advice, AirAdvice, RadioOption, gain
from fairmesh.planners.forest.traffic import Traffic

_SHARE_FOR_AIR = 0.4
_SHARE_FOR_ONE_CHANNEL = 0.4
# As many as do not overlap at 2.4 GHz.
_CHANNELS_FOR_TWO_RADIOS = 3
_FURTHER_CHANNELS = {"2.4 GHz": (1, 6, 11), "5 GHz": (*range(36, 65, 4), *range(100, 145, 4))}


def advise(network: Network, *, time_limit_s: float = 10.0, seed: int = 0) -> Advice:
    """Judge a mesh by its service level on today's gateways. Of the settings, only `max_hops` counts."""
    if not marks_radios(network) or not time_limit_s > 0:
        return forest.advise(network, time_limit_s=time_limit_s, seed=seed)
    advice = forest.advise(network, time_limit_s=time_limit_s * (1 - _SHARE_FOR_AIR), seed=seed)
    run = Run(min(time_limit_s - advice.seconds, time_limit_s * _SHARE_FOR_AIR), seed)
    with run.ended_by_ctrl_c():
        advice = _with_air(network, advice, run)
    return advice.model_copy(update={"seconds": round(advice.seconds + run.elapsed_s, 3)})


def _with_air(network: Network, advice: Advice, run: Run) -> Advice:
    unknown = sum(map(lacks_channel, network.links))
    in_use = Counter(link.medium.channel for link in network.links if link.medium.channel is not None)
    shared = on_one_channel(network, in_use.most_common(1)[0][0] if in_use else "shared")
    max_hops = advice.today.settings.get("max_hops")
    today = route(shared, "shortest", max_hops, run) if unknown else advice.best
    studies = [PartStudy(part, today, max_hops) for part in split(shared) if part.gateways]
    parts = advice.parts
    if unknown:
        routed = [study for study in studies if study.has_choice]
        in_turn(PartStudy.route, routed, run.phase(_SHARE_FOR_ONE_CHANNEL))
        levels = {study.best.gateways[0]: study.best.service_level for study in studies}
        parts = [part.model_copy(update={"one_channel_level": levels[part.gateways[0]]}) for part in parts]

    on_air = [
        study for study in studies if any(link.medium.channel is not None for link in study.network.links)
    ]
    worst = min(on_air, key=lambda study: study.level, default=None)
    warnings, options = list(advice.warnings), []
    try:
        options = list(_options(worst, run)) if worst and 0 < worst.level < math.inf else []
    except InputError as error:
        warnings.append(f"other channels were not tried: {error}")
    least = min(study.level for study in studies)
    air = AirAdvice(
        links_without_channel=unknown,
        one_channel_today=today.service_level if unknown else None,
        one_channel_best=least if unknown and least < math.inf else None,
        gateways=worst.best.gateways if worst else [],
        options=options,
    )
    return advice.model_copy(update={"air": air, "parts": parts, "warnings": warnings})


def _options(part: PartStudy, run: Run) -> Iterator[RadioOption]:
    """Each purchase is compared with the best routing on the present channels."""
    network = part.network.model_copy(update={"properties": {}})
    links = [link for link in network.links if not link.properties.directional]
    channels = list(dict.fromkeys(link.medium.channel for link in links if link.medium.channel is not None))
    if not channels:
        return
    pools = [pool for pool in Radios(network, ChannelsSettings(allowed=channels)).pools if not pool.is_dish]
    owned: Counter[str] = Counter()
    for pool in pools:
        owned[pool.router] += len(pool.today)
    two = {router: 2 for router, radios in owned.items() if radios == 1}
    at_gateways = {router: 2 for router in network.gateways if router in two}
    more = _with_further(channels, len(channels) + 1)
    three = _with_further(channels, max(len(channels), _CHANNELS_FOR_TWO_RADIOS))
    trials: list[tuple[list[Channel], dict[str, int]]] = [(channels, {})] if len(channels) > 1 else []
    trials += [(more, {})] * (more != channels)
    trials += [(three, at_gateways)] * bool(at_gateways) + [(three, two)] * (two != at_gateways)

    for done, (allowed, radios) in enumerate(trials):
        if run.expired:
            return
        limit_s = max(run.remaining_s / (len(trials) - done), LEAST_TIME_S)
        plan = plan_channels(network, allowed=allowed, radios=radios, time_limit_s=limit_s, seed=run.seed)
        used = defaultdict(set)
        for router, channel in _channels_in_use(network, plan).items():
            for end in (router, plan.parents[router]):
                used[end].add(channel)
        helps = plan.service_level is None or plan.service_level >= part.level * LEAST_GAIN
        level = plan.service_level if helps else part.level
        yield RadioOption(
            channels=len(allowed),
            further_channels=len(allowed) - len(channels),
            second_radios=[router for router in radios if len(used[router]) > 1 or not helps],
            service_level=level,
            gain=gain(part.level, level),
        )


def _channels_in_use(network: Network, plan: ChannelsPlan) -> dict[str, Channel]:
    """The channel of each router's link to its parent, unless that is a cable or has dishes."""
    traffic = Traffic(retuned(network, plan), plan.parents, plan.gateways, plan.links)
    return {
        router: link.medium.channel
        for router, link in traffic.link_of.items()
        if link.medium.channel is not None and not link.properties.directional
    }


def _with_further(channels: list[Channel], wanted: int) -> list[Channel]:
    """Which ones makes no difference to the model, as long as they are of a band that is in use."""
    bands = dict.fromkeys(sorted((band_of(channel) or "" for channel in channels), reverse=True))
    names = (f"further {number}" for number in count(1))
    free = chain.from_iterable(_FURTHER_CHANNELS.get(band, names) for band in bands)
    return [*channels, *islice((c for c in free if c not in channels), wanted - len(channels))]
