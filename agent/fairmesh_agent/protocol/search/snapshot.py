"""A router's part of both forests at the instant when a round reaches it."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from fairmesh_agent.protocol.base.context import fingerprint
from fairmesh_agent.protocol.base.neighbour import Neighbour
from fairmesh_agent.protocol.forest.rules import Target, jain_index
from fairmesh_agent.protocol.forest.tree import Tree
from fairmesh_agent.protocol.search.sums import Checks, Maxima, Totals
from fairmesh_agent.protocol.wire.messages import Load


class Snapshot(NamedTuple):
    demand_mbps: float
    uplink_per_mbps: float | None
    place: Target | None
    """In the shadow forest."""
    checks: Checks
    totals: Totals
    maxima: Maxima
    """The peaks leave out what radios hear, which is known only later in the round."""
    live_radios: Mapping[str, float]
    shadow_radios: Mapping[str, float]

    def with_heard(self, live: Mapping[str, float], shadow: Mapping[str, float]) -> Maxima:
        def peak(own: Mapping[str, float], heard: Mapping[str, float]) -> float:
            return max((own[radio] + lost for radio, lost in heard.items() if own.get(radio)), default=0.0)

        return self.maxima._replace(
            live_peak=max(self.maxima.live_peak, peak(self.live_radios, live)),
            shadow_peak=max(self.maxima.shadow_peak, peak(self.shadow_radios, shadow)),
        )


class _Part(NamedTuple):
    load_check: int = 0
    flow_mbps: float = 0.0
    squared_gateway_load: float = 0.0
    peak: float = 0.0
    branch_unfairness: float = 0.0


def _token(child_id: int, parent_id: int, load: Load) -> int:
    return fingerprint(child_id, parent_id, float(load.demand_mbps), float(load.airtime))


def _part(router_id: int, tree: Tree, neighbours: Collection[Neighbour]) -> _Part:
    load, peak = tree.load, max(tree.utilisations({}).values(), default=0.0)
    check = -sum(_token(n.router_id, router_id, tree.children[n]) for n in tree.children if n in neighbours)
    if tree.parent and tree.parent in neighbours:
        check += _token(router_id, tree.parent.router_id, load)
    if not tree.is_root:
        return _Part(check, load.demand_mbps if tree.parent else 0.0, peak=peak)
    branches = tree.branch_loads_mbps().values()
    fairness = jain_index(sum(branches), sum(branch * branch for branch in branches), len(branches))
    return _Part(check, 0.0, load.demand_mbps * load.demand_mbps, peak, 1 - fairness)


def take_snapshot(router_id: int, live: Tree, shadow: Tree, searching: bool, own: Totals) -> Snapshot:
    """`own` has the figures that no tree holds. The shadow forest's neighbours are those that take part."""
    ours = _part(router_id, live, shadow.neighbours)
    theirs = _part(router_id, shadow, shadow.neighbours) if searching else _Part()
    above = shadow.usable_offer(shadow.parent)
    return Snapshot(
        shadow.own.demand_mbps,
        live.uplink_per_mbps if live.is_root else None,
        Target(shadow.parent, above.ancestors) if shadow.parent and above else None,
        Checks(live_loads=ours.load_check, shadow_loads=theirs.load_check),
        own._replace(
            gateways=int(live.is_root),
            demand_mbps=shadow.own.demand_mbps,
            legacy_links=len(live.neighbours) - len(shadow.neighbours),
            live_flow_mbps=ours.flow_mbps,
            live_squared_gateway_loads=ours.squared_gateway_load,
            shadow_flow_mbps=theirs.flow_mbps,
            shadow_squared_gateway_loads=theirs.squared_gateway_load,
            shadow_detached=int(searching and not shadow.attached),
            routers_on_air=int(any(neighbour.link.channel for neighbour in live.neighbours)),
        ),
        Maxima(0, ours.peak, ours.branch_unfairness, theirs.peak, theirs.branch_unfairness),
        live.radio_airtimes,
        shadow.radio_airtimes if searching else {},
    )
