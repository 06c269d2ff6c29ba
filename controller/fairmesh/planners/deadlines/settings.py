"""What is asked: the frame, the interference and the flows."""

from pydantic import BaseModel, ConfigDict, Field

from fairmesh.errors import InputError, did_you_mean
from fairmesh.network.model import Network, NodeId
from fairmesh.planners.common.result import Settings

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


class DeadlinesSettings(Settings):
    slots: int = Field(default=100, ge=1, le=1_000_000, description="Slots in a frame.")
    frame_ms: float = Field(default=5.0, gt=0, description="Length of a frame.")
    rate_mbps: float = Field(default=9.6, gt=0, description="Rate of a link that has no capacity_mbps.")
    interference_hops: int = Field(
        default=1, ge=1, description="Links conflict when their ends are fewer than this many hops apart."
    )
    conflicts: list[tuple[tuple[NodeId, NodeId], tuple[NodeId, NodeId]]] = Field(
        default=[], description='Further pairs of directed links that conflict: [[["a","b"],["c","d"]]].'
    )
    burst_kbit: float = Field(default=1.0, ge=0, description="Burst of a flow that gives none.")
    deadline_ms: float = Field(default=60.0, ge=0, description="Deadline of a flow that gives none.")
    flows: list[FlowRequest] | None = Field(
        default=None, description="The flows. Without them, each router sends its demand to any gateway."
    )

    def burst_of(self, flow: FlowRequest) -> float:
        return self.burst_kbit if flow.burst_kbit is None else flow.burst_kbit

    def deadline_of(self, flow: FlowRequest) -> float:
        return self.deadline_ms if flow.deadline_ms is None else flow.deadline_ms


def requested_flows(network: Network, settings: DeadlinesSettings) -> list[FlowRequest]:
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
        FlowRequest(id=node.id, source=node.id, rate_mbps=node.properties.demand_mbps)
        for node in network.nodes
        if not node.properties.gateway and node.properties.demand_mbps > 0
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
