"""A plan as the network that it would build, so that the next planner can start from it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from fairmesh.errors import InputError
from fairmesh.network.defaults import with_defaults
from fairmesh.network.model import Link, Network
from fairmesh.network.radio.links import with_radio_links
from fairmesh.network.routes import routes_of
from fairmesh.planners import planner_named
from fairmesh.planners.common.result import Plan
from fairmesh.planners.stored import verify_plan

if TYPE_CHECKING:
    from fairmesh.planners.backhaul import BackhaulPlan
    from fairmesh.planners.channels import ChannelsPlan
    from fairmesh.planners.deadlines import DeadlinesPlan
    from fairmesh.planners.forest import ForestPlan
    from fairmesh.planners.relays import RelaysPlan
    from fairmesh.planners.slots import SlotsPlan


def planned_network(network: Network, plan: Plan) -> Network:
    """With the plan carried out: its lines, relays, links, channels, clients' demand and routes."""
    if faults := verify_plan(network, plan):
        raise InputError(f"this {plan.planner} plan cannot be written as a network: {faults[0]}")
    network = _with_settings(with_radio_links(network), plan.planner, plan.settings)
    return _WRITERS[plan.planner](network, plan)


def _with_settings(network: Network, planner: str, changes: Mapping[str, Any], drop: str = "") -> Network:
    section = {**(network.properties.get(planner) or {}), **changes}
    section.pop(drop, None)
    properties = {key: value for key, value in network.properties.items() if key != planner}
    return network.model_copy(update={"properties": properties | ({planner: section} if section else {})})


def _with_routes(network: Network, gateways: Iterable[str], routes: Mapping[str, list[str]]) -> Network:
    network = network.with_nodes({gateway: {"gateway": True} for gateway in gateways})
    paths = {router: path for router, path in routes.items() if len(path) > 1}
    return network.model_copy(update={"properties": network.properties | {"routes": paths}})


def _with_rate(network: Network, rate_mbps: float) -> Network:
    """A scheduler's own default rate is written out, since any other planner would read none as unlimited."""
    return with_defaults(network, demand_mbps=None, capacity_mbps=rate_mbps, uplink_mbps=None)[0]


def _forest(network: Network, plan: "ForestPlan") -> Network:
    """The budget is spent, and must not buy the same number of gateways again."""
    return _with_routes(
        _with_settings(network, "forest", {}, drop="budget"), plan.gateways, routes_of(plan.parents)
    )


def _channels(network: Network, plan: "ChannelsPlan") -> Network:
    from fairmesh.planners.channels import retuned

    return _with_routes(retuned(network, plan), [], routes_of(plan.parents))


def with_clients_demand(network: Network, plan: "BackhaulPlan") -> Network:
    """Each client that the plan serves becomes a part of its router's demand."""
    clients = planner_named("backhaul").settings(network).clients
    added_mbps: dict[str, float] = defaultdict(float)
    for client in clients:
        if client.id in plan.clients:
            added_mbps[plan.clients[client.id]] += client.demand_mbps
    nodes, changes = network.nodes_by_id(), {}
    for router, mbps in added_mbps.items():
        node = nodes[router]
        if node.demand_up_mbps is None and node.demand_down_mbps is None:
            changes[router] = {"demand_mbps": node.demand_mbps + mbps}
        else:
            changes[router] = {"demand_down_mbps": (node.demand_down_mbps or 0) + mbps}
    left = [client.model_dump(mode="json") for client in clients if client.id not in plan.clients]
    return _with_settings(
        network.with_nodes(changes), "backhaul", {"clients": left}, drop="" if left else "clients"
    )


def _backhaul(network: Network, plan: "BackhaulPlan") -> Network:
    size_mbps = {
        config.name: config.uplink_mbps for config in planner_named("backhaul").settings(network).configs
    }
    nodes = network.nodes_by_id()
    lines = {
        line.id: {"uplink_mbps": min(size_mbps[line.config], nodes[line.id].uplink_limit_mbps)}
        for line in plan.backhauls
        if not nodes[line.id].gateway and size_mbps[line.config] is not None
    }
    network = with_clients_demand(network.with_nodes(lines), plan)
    return _with_routes(network, (line.id for line in plan.backhauls), plan.routes)


def _slots(network: Network, plan: "SlotsPlan") -> Network:
    if not network.links:
        links = [Link(source=router, target=parent) for router, parent in plan.parents.items()]
        network = network.model_copy(update={"links": links})
    network = _with_rate(network, planner_named("slots").settings(network).rate_mbps)
    return _with_routes(network, plan.gateways, routes_of(plan.parents))


def _deadlines(network: Network, plan: "DeadlinesPlan") -> Network:
    settings = planner_named("deadlines").settings(network)
    network = _with_rate(network, settings.rate_mbps)
    paths = {flow.id: flow.path for flow in plan.flows}
    if settings.flows is None:
        return _with_routes(network, [], paths)
    flows = [
        flow.model_dump(mode="json", exclude_none=True)
        | ({"path": paths[flow.id]} if flow.id in paths else {})
        for flow in settings.flows
    ]
    return _with_settings(network, "deadlines", {"flows": flows})


def _relays(network: Network, plan: "RelaysPlan") -> Network:
    from fairmesh.planners.relays.links import built_links, local_radio

    links, parents = built_links(network, plan)
    if radio := local_radio(network):
        network = network.model_copy(update={"properties": network.properties | {"radio": radio}})
    relays = {
        station.id: {"is_relay": True} for station in plan.stations if station.id not in network.gateways
    }
    return _with_routes(
        network.with_nodes(relays).model_copy(update={"links": links}), [], routes_of(parents)
    )


_WRITERS: dict[str, Callable[[Network, Any], Network]] = {
    "forest": _forest,
    "channels": _channels,
    "backhaul": _backhaul,
    "relays": _relays,
    "slots": _slots,
    "deadlines": _deadlines,
}
