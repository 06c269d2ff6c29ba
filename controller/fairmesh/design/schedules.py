"""A slot schedule for each channel of a design, along its routes. A pair of dishes needs none."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from fairmesh.design.result import Design, Hop
from fairmesh.network.files import save_network
from fairmesh.network.model import Network, Node, NodeProperties
from fairmesh.network.radio.links import radio_link
from fairmesh.network.routes import routes_of
from fairmesh.planners.common.run import Run
from fairmesh.planners.slots import SlotsPlan, plan_slots
from fairmesh.planners.stored import save_plan
from fairmesh.storage import make_folder

# Whole slots round each router's share up. With this many, that wastes an eighth of the frame at most.
_SLOTS_A_SENDER, _LEAST_SLOTS, _MOST_SLOTS = 8, 64, 10_000
_LEAST_TIME_S = 0.5


@dataclass(frozen=True)
class Frame:
    channel: int
    network: Network
    """The routers on the channel. Those that pass its traffic on by other means count as gateways."""
    plan: SlotsPlan

    @property
    def warning(self) -> str | None:
        if not self.plan.found:
            return f"channel {self.channel} has no schedule: {self.plan.reason}"
        if self.plan.objective is not None and self.plan.objective < 1:
            return (
                f"the schedule of channel {self.channel} carries only {self.plan.objective:.0%} of the demand"
            )
        return None


def schedule_channels(design: Design, time_limit_s: float, seed: int) -> list[Frame]:
    by_channel: dict[int, list[Hop]] = defaultdict(list)
    for hop in design.hops:
        if not hop.directional:
            by_channel[hop.channel].append(hop)
    loaded = sorted(channel for channel, hops in by_channel.items() if any(hop.load_mbps for hop in hops))
    senders = max(map(len, by_channel.values()), default=0)
    slots = min(max(_LEAST_SLOTS, _SLOTS_A_SENDER * senders), _MOST_SLOTS)
    run, frames = Run(time_limit_s), []
    for done, channel in enumerate(loaded):
        network = _channel_network(design.network, by_channel[channel], slots)
        limit_s = max(run.remaining_s / (len(loaded) - done), _LEAST_TIME_S)
        frames.append(Frame(channel, network, plan_slots(network, time_limit_s=limit_s, seed=seed)))
    return frames


def _channel_network(whole: Network, hops: list[Hop], slots: int) -> Network:
    demand_mbps = {hop.site: hop.load_mbps for hop in hops}
    for hop in hops:
        if hop.parent in demand_mbps:
            demand_mbps[hop.parent] -= hop.load_mbps

    def on_channel(node: Node) -> Node:
        kept = node.properties.model_dump(
            include={"x_m", "y_m", "location", "antenna_gain_dbi"}, exclude_none=True
        )
        own = {
            "demand_mbps": round(max(demand_mbps.get(node.id, 0), 0), 9),
            "gateway": node.id not in demand_mbps,
        }
        return Node(id=node.id, label=node.label, properties=NodeProperties(**kept, **own))

    ends = {end for hop in hops for end in (hop.site, hop.parent)}
    return Network(
        label=f"{whole.label or 'Mesh'}, channel {hops[0].channel}",
        nodes=[on_channel(node) for node in whole.nodes if node.id in ends],
        links=[radio_link(hop.site, hop.parent, hop.capacity_mbps, hop.channel) for hop in hops],
        properties={
            "radio": whole.properties["radio"],
            "routes": routes_of({hop.site: hop.parent for hop in hops}),
            "slots": {"slots": slots, "routes": "given"},
        },
    )


def write_schedules(frames: list[Frame], folder: Path) -> None:
    make_folder(folder)
    for frame in frames:
        save_network(frame.network, folder / f"channel-{frame.channel}.json")
        save_plan(frame.plan, folder / f"channel-{frame.channel}-plan.json")
