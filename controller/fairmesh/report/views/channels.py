"""What to show of a channel plan."""

from collections import Counter
from dataclasses import replace

from fairmesh.network.model import Network
from fairmesh.planners.channels import PLANNER, ChannelsPlan
from fairmesh.planners.channels.radios import Radios
from fairmesh.planners.forest.traffic import Traffic
from fairmesh.report.view import Bar, BarChart, Table, View
from fairmesh.report.views.forest import ForestPicture, carried, percent
from fairmesh.text import counted


def describe(network: Network, plan: ChannelsPlan) -> View:
    if not plan.found:
        return View("No channel plan.", "service level")
    radios = Radios(network, PLANNER.settings(network, plan.settings))
    retuned = radios.retuned(plan.channels, plan.parents, plan.links)
    picture = ForestPicture(retuned, plan)
    traffic = Traffic(retuned, plan.parents, plan.gateways, plan.links)
    busy = {(radio.router, radio.name): share for radio, share in traffic.busy().items()}
    today = {(pool.router, name): channel for pool in radios.pools for name, channel in pool.today.items()}
    planned = {(router, name): c for router, tuned in plan.channels.items() for name, c in tuned.items()}
    changed = [radio for radio, channel in planned.items() if channel != today.get(radio)]

    rows = [
        [
            picture.name[radio[0]],
            radio[1],
            str(planned[radio]),
            "–" if today.get(radio) is None else str(today[radio]),
            percent(busy[radio]) if radio in busy else "spare",
        ]
        for radio in sorted(planned, key=lambda radio: -busy.get(radio, 0.0))
    ]
    counts = Counter(planned.values())
    channels = sorted(counts, key=lambda channel: (isinstance(channel, str), channel))
    fullest = dict.fromkeys(channels, 0.0)
    for radio, share in busy.items():
        fullest[planned[radio]] = max(fullest[planned[radio]], 100 * share)
    bars = [Bar(f"channel {channel}", fullest[channel], 100, f"channel {channel}") for channel in channels]

    nodes = picture.map_nodes()
    for router, node in nodes.items():
        notes = [f"{name} on {channel}" for name, channel in plan.channels.get(router, {}).items()]
        nodes[router] = replace(node, group=None, note=", ".join(filter(None, [*notes, node.note])))
    on = {router: link.medium.channel for router, link in traffic.link_of.items()}
    return View(
        f"On these channels the mesh can carry {carried(plan.service_level)}.",
        "service level",
        facts=[
            ("Channels", ", ".join(f"{c} for {counted(counts[c], 'radio')}" for c in channels)),
            ("To tune", f"{len(changed)} of {counted(len(planned), 'radio')}"),
            *picture.facts(),
        ],
        tables=[
            Table("Radios", ["router", "radio", "channel", "today", "busy"], rows),
            picture.limits_table(),
            picture.routes_table(),
        ],
        charts=[BarChart("The busiest radio of each channel, at today's demand", "% of the time", bars)],
        nodes=nodes,
        links=[
            replace(link, group="cable" if on[link.source] is None else f"channel {on[link.source]}")
            for link in picture.map_links()
        ],
    )
