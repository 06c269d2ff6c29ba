"""A router's account of itself, in values that JSON and msgpack carry. None is unlimited or unknown."""

from dataclasses import dataclass, field
from typing import Literal

Role = Literal["gateway", "attached", "detached"]


@dataclass(frozen=True)
class NeighbourStatus:
    node_id: str
    interface: str
    address: str
    relation: Literal["parent", "child", "peer"]
    usable: bool
    note: str
    """Why the link is avoided, or why this neighbour is not the parent."""
    loss_in: float
    loss_out: float
    capacity_mbps: float | None
    radio: str | None
    gateway: str | None
    hops: int | None
    price: float
    """The multiplier of our link to this neighbour."""
    channel: str | None = None
    foreign_airtime: float = 0.0
    """The share of the channel that other networks take. It has been taken off the capacity."""


@dataclass(frozen=True)
class MeshRouteStatus:
    prefix: str
    origin: str
    """The router that announces it; of several, the one that packets go to."""
    via: str | None
    """The next router. None while the route is lost."""
    interface: str | None
    metric: int | None
    downlink: bool
    """The origin is behind this router in the forest, and the route follows the tree."""
    anycast: bool


@dataclass(frozen=True)
class ExitStatus:
    gateway: str
    way: Literal["forest", "tunnel", "uplink", "held", "unused"]
    share: float
    """Of new connections."""
    price: float | None
    """Seconds that a Mbit would take, at the present congestion."""
    connections: int | None = None
    traffic_mbps: float | None = None
    """These two are the driver's to fill in."""


@dataclass(frozen=True)
class Status:
    node_id: str
    role: Role
    parent: str | None
    parent_interface: str | None
    gateway: str | None
    hops: int | None
    reason: str
    """Why this parent was chosen, or why there is none."""
    objective: str
    demand_mbps: float
    load_mbps: float
    """The demand of this router and all behind it."""
    uplink_mbps: float | None
    link_utilisation: float | None
    """Of the parent link, or of a gateway's uplink."""
    path_utilisation: float | None
    """The highest on the way to the Internet."""
    service_level: float | None
    total_flow_mbps: float | None
    branch_fairness: float | None
    gateway_fairness: float | None
    """These four are of the whole live forest, as the gateways last told."""
    bound: float | None
    gap: float | None
    rounds_running: bool
    neighbours: list[NeighbourStatus]
    routes: dict[str, str]
    """Downlink prefix to the child that it goes through."""
    problems: list[str]
    """What an operator should mend, such as a cloned id or fairness that cannot be met."""
    counters: dict[str, int]
    """requests, acks, nacks, moves, gateway_changes, parent_losses, rounds, packets_sent, packets_received,
    bytes_sent, bytes_received."""
    rejected: dict[str, int]
    """Packets dropped, by a reason from a short fixed list."""
    address: str | None = None
    """The router's own, which every other router can reach."""
    mesh_routes_count: int = 0
    routers_reachable: int = 0
    """By mesh routes, not counting this one."""
    exits: list[ExitStatus] = field(default_factory=list)
    keeps_connections: bool = False
    """Whether open connections would survive a change of the home gateway."""
