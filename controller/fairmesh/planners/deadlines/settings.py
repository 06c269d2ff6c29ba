"""What is asked: the frame, the interference and the flows."""

from collections.abc import Container
from itertools import pairwise
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from fairmesh.errors import InputError, did_you_mean
from fairmesh.network.model import Network, NodeId
from fairmesh.network.radio.description import Radio
from fairmesh.network.routes import given_routes
from fairmesh.network.validation import Entries
from fairmesh.planners.common.result import RouteSource, Settings

PLACE = "properties.deadlines"


class FlowRequest(BaseModel):
    """A leaky-bucket flow. An end that is left out is any gateway."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    id: NodeId
    source: NodeId | None = None
    target: NodeId | None = None
    rate_mbps: float = Field(gt=0)
    burst_kbit: float | None = Field(default=None, ge=0)
    deadline_ms: float | None = Field(default=None, ge=0)
    path: list[NodeId] | None = None
    """From source to target. It binds only where `routes` is "given"."""


class DeadlinesSettings(Settings):
    slots: int = Field(default=100, ge=1, le=1_000_000, description="Slots in a frame.")
    frame_ms: float = Field(default=5.0, gt=0, description="Length of a frame.")
    rate_mbps: float = Field(default=9.6, gt=0, description="Rate of a link that has no capacity_mbps.")
    interference_hops: int = Field(
        default=1, ge=1, description="Links conflict when their ends are fewer than this many hops apart."
    )
    conflicts: Entries[tuple[tuple[NodeId, NodeId], tuple[NodeId, NodeId]]] = Field(
        default=[], description='Further pairs of directed links that conflict: [[["a","b"],["c","d"]]].'
    )
    burst_kbit: float = Field(default=1.0, ge=0, description="Burst of a flow that gives none.")
    deadline_ms: float = Field(default=60.0, ge=0, description="Deadline of a flow that gives none.")
    flows: Entries[FlowRequest] | None = Field(
        default=None, description="The flows. Without them, each router sends its demand to any gateway."
    )
    routes: RouteSource = Field(
        default="free", description="given: a flow takes its own path, or else that of properties.routes."
    )

    @classmethod
    def implied_by(cls, radio: Radio) -> dict[str, Any]:
        """Routers in range of each other are linked, and hear each other on the one channel."""
        return {"interference_hops": 2}

    def burst_of(self, flow: FlowRequest) -> float:
        return self.burst_kbit if flow.burst_kbit is None else flow.burst_kbit

    def deadline_of(self, flow: FlowRequest) -> float:
        return self.deadline_ms if flow.deadline_ms is None else flow.deadline_ms


def requested_flows(network: Network, settings: DeadlinesSettings) -> list[FlowRequest]:
    """The flows to plan for. Only one that is bound to a path has one."""
    flows = _checked_flows(network, settings)
    if settings.routes == "free":
        return [flow.model_copy(update={"path": None}) if flow.path else flow for flow in flows]
    routes, arcs, gateways = given_routes(network), network.arcs(), set(network.gateways)
    if not (routes or any(flow.path for flow in flows)):
        raise InputError(
            "routes is 'given', but the network has no properties.routes, and no flow has a path"
        )
    for index, flow in enumerate(flows):
        if flow.path and (fault := _fault_of_path(flow, flow.path, arcs, gateways)):
            raise InputError(f"{PLACE}.flows[{index}] ({flow.id!r}): its path {fault}")
    return [flow.model_copy(update={"path": flow.path or _path_along(routes, flow)}) for flow in flows]


def _path_along(routes: dict[str, list[str]], flow: FlowRequest) -> list[str] | None:
    """The source's route as far as the target, or the target's route backwards."""
    for start, end, step in ((flow.source, flow.target, 1), (flow.target, flow.source, -1)):
        route = routes.get(start or "", [])
        if route and (end is None or end in route):
            return (route if end is None else route[: route.index(end) + 1])[::step]
    return None


def _fault_of_path(
    flow: FlowRequest, path: list[str], arcs: Container[tuple[str, str]], gateways: set[str]
) -> str | None:
    for verb, end, wanted in (("starts", path[0], flow.source), ("ends", path[-1], flow.target)):
        if end not in ({wanted} if wanted else gateways):
            return f"{verb} at {end!r}, not at {repr(wanted) if wanted else 'a gateway'}"
    if len(set(path)) < len(path):
        return "passes a router twice"
    if hop := next((hop for hop in pairwise(path) if hop not in arcs), None):
        return f"goes from {hop[0]!r} to {hop[1]!r}, which are not linked"
    return None


def _checked_flows(network: Network, settings: DeadlinesSettings) -> list[FlowRequest]:
    """The listed flows, checked against the network, or else one from each router that has a demand."""
    if settings.flows is None:
        return _flows_of_demands(network)
    if not settings.flows:
        raise InputError(f"{PLACE}.flows: the list is empty; add a flow, or leave the list out")
    nodes, gateways = set(network.nodes_by_id()), set(network.gateways)
    ids: set[str] = set()
    for index, flow in enumerate(settings.flows):
        fault = "this id is used twice" if flow.id in ids else _fault_of_ends(flow, nodes, gateways)
        if fault:
            raise InputError(f"{PLACE}.flows[{index}] ({flow.id!r}): {fault}")
        ids.add(flow.id)
    return settings.flows


def _flows_of_demands(network: Network) -> list[FlowRequest]:
    if not network.gateways:
        raise InputError(
            f'no node is marked "gateway": mark one, as --gateway NAME does, or list {PLACE}.flows'
        )
    flows = [
        FlowRequest(id=node.id, source=node.id, rate_mbps=node.properties.total_demand_mbps)
        for node in network.nodes
        if not node.properties.gateway and node.properties.total_demand_mbps > 0
    ]
    if not flows:
        raise InputError(f"there are no flows: give a router a demand_mbps, or list them in {PLACE}.flows")
    return flows


def _fault_of_ends(flow: FlowRequest, nodes: set[str], gateways: set[str]) -> str | None:
    named = [end for end in (flow.source, flow.target) if end is not None]
    if not named:
        return "it needs a source, a target or both"
    for end in named:
        if end not in nodes:
            return f"unknown node {end!r}{did_you_mean(end, nodes)}"
    if flow.source == flow.target:
        return f"it starts and ends at {flow.source!r}"
    if len(named) == 1 and not gateways:
        return 'one end is left open, but no node is marked "gateway" (--gateway NAME marks one)'
    if len(named) == 1 and named[0] in gateways:
        return f"{named[0]!r} is a gateway itself, so the other end must be named"
    return None
