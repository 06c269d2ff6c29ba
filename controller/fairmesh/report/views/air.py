"""What to show of the advice on channels and radios."""

from fairmesh.planners.forest.advice.result import Advice, RadioOption
from fairmesh.report.view import Table
from fairmesh.report.views.forest import ForestPicture, carried, gain_text, level_text
from fairmesh.text import counted


def caveat(advice: Advice, is_split: bool) -> str:
    """To follow the headline."""
    if not advice.air or advice.air.one_channel_best is None:
        return ""
    level, who = carried(advice.air.one_channel_best), "the worst part" if is_split else "it"
    return f" That takes each radio link to have the air to itself. On one channel {who} can carry {level}."


def facts(advice: Advice, picture: ForestPicture, is_split: bool) -> list[tuple[str, str]]:
    if not (air := advice.air):
        return []
    said = []
    if air.links_without_channel:
        links = counted(air.links_without_channel, "radio link")
        today, best = level_text(air.one_channel_today), level_text(air.one_channel_best)
        where = " in the worst part" if is_split else ""
        remedy = "--channel 36 says that they share one; or give each link its channel in the file"
        said += [
            ("Assumed", f"no shared air time for {links} without a channel. {remedy}"),
            ("On one channel", f"service level {today} on shortest paths, {best} routed best{where}"),
        ]
    if helping := [option for option in air.options if option.gain != 0]:
        top = max(helping, key=lambda option: option.service_level or float("inf"))
        level = f"service level {level_text(top.service_level)} ({gain_text(top.gain)})"
        said.append(
            ("Best radio change", f"{_change(top, picture)}: {level}{_scope(advice, picture, is_split)}")
        )
    elif air.options:
        said.append(("Best radio change", f"none was found that helps{_scope(advice, picture, is_split)}"))
    return said


def options_table(advice: Advice, picture: ForestPicture, is_split: bool) -> Table:
    rows = [
        [
            _change(option, picture),
            level_text(option.service_level),
            gain_text(option.gain) if option.gain != 0 else "–",
        ]
        for option in (advice.air.options if advice.air else [])
    ]
    title = f"Channels and radios{_scope(advice, picture, is_split)}; `fairmesh plan channels` plans them"
    return Table(title, ["change", "service level", "gain"], rows)


def _scope(advice: Advice, picture: ForestPicture, is_split: bool) -> str:
    if not (air := advice.air) or not air.gateways:
        return ""
    part = f", in the part with {picture.name[air.gateways[0]]}" if is_split else ""
    return part + (", against one channel" if air.links_without_channel else "")


def _change(option: RadioOption, picture: ForestPicture) -> str:
    more = option.further_channels
    channels = counted(more, "more channel") if more else f"the {option.channels} channels assigned anew"
    if not (routers := option.second_radios):
        return channels
    where = picture.names(routers) if len(routers) <= 3 else counted(len(routers), "router")
    return f"a second radio at {where}, and {channels}"
