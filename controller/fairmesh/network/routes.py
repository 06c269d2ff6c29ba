"""`properties.routes`: each router's path, from itself to its gateway."""

from collections.abc import Mapping
from itertools import pairwise

from pydantic import TypeAdapter, ValidationError

from fairmesh.errors import InputError, describe_invalid, did_you_mean
from fairmesh.network.model import Network, NodeId
from fairmesh.network.names import Labelled

PLACE = "properties.routes"
_ROUTES = TypeAdapter(dict[NodeId, list[NodeId]])


def given_routes(network: Network) -> dict[str, list[str]]:
    """The file's routes, checked against its links and gateways. Empty if it has none."""
    try:
        routes = _ROUTES.validate_python(network.properties.get("routes") or {})
    except ValidationError as error:
        raise InputError(describe_invalid(error, PLACE)) from error
    ids, gateways = set(network.nodes_by_id()), set(network.gateways)
    linked = {frozenset((link.source, link.target)) for link in network.links}
    for router, path in routes.items():
        if fault := _fault(router, path, ids, gateways, linked):
            raise InputError(f"{PLACE}.{router}: {Labelled(network).within(fault)}")
    return routes


def _fault(
    router: str, path: list[str], ids: set[str], gateways: set[str], linked: set[frozenset[str]]
) -> str | None:
    for name in (router, *path):
        if name not in ids:
            return f"unknown node {name!r}{did_you_mean(name, ids)}"
    if path[:1] != [router]:
        return f"the route must begin with {router!r} itself"
    if len(set(path)) < len(path):
        return "the route passes a router twice"
    if path[-1] not in gateways:
        return f"the route ends at {path[-1]!r}, which is no gateway"
    for hop in pairwise(path):
        if linked and frozenset(hop) not in linked:
            return f"there is no link from {hop[0]!r} to {hop[1]!r}"
    return None


def given_parents(network: Network) -> dict[str, str]:
    """The file's routes as a forest. A route ends at the first gateway that it meets."""
    gateways = set(network.gateways)
    parents: dict[str, str] = {}
    for path in given_routes(network).values():
        for router, parent in pairwise(path):
            if router in gateways:
                break
            if parents.setdefault(router, parent) != parent:
                fault = f"{router!r} sends both to {parents[router]!r} and to {parent!r}"
                raise InputError(
                    f"{PLACE}: the routes are no forest, since {Labelled(network).within(fault)}"
                )
    return parents


def routes_of(parents: Mapping[str, str]) -> dict[str, list[str]]:
    """The path of every router that has a parent. There must be no loop."""
    routes = {}
    for router in parents:
        routes[router] = path = [router]
        while path[-1] in parents:
            path.append(parents[path[-1]])
    return routes
