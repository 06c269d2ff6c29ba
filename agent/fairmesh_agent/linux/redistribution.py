"""The routes of other tables and daemons that this router announces to the mesh."""

from collections.abc import Callable, Iterator

from fairmesh_agent.config import Config
from fairmesh_agent.linux import fib
from fairmesh_agent.linux.defaults import LONGEST_DEFAULT
from fairmesh_agent.linux.fib import Kind, RouteHeader
from fairmesh_agent.linux.site import is_within
from fairmesh_agent.protocol.base.effects import Prefix
from fairmesh_agent.protocol.base.prefixes import MAX_PREFIXES_PER_NEIGHBOUR

MOST_PREFIXES = MAX_PREFIXES_PER_NEIGHBOUR // 2
"""Neighbours must have room for the mesh's own as well."""


def collect(config: Config, deliver: Callable[[list[Prefix]], None]) -> Iterator[None]:
    """In steps. More than `MOST_PREFIXES` are delivered only to show that there are too many."""
    found: dict[Prefix, None] = {}
    for source in config.redistribute:
        for version in fib.FAMILY:
            for body in fib.dump_routes(version, source.table, source.protocol or 0, Kind.UNICAST):
                header = RouteHeader.of(body)
                if len(found) > MOST_PREFIXES:
                    break
                if header.protocol != config.kernel.protocol and header.prefix_length > LONGEST_DEFAULT:
                    route = next(fib.decode_route(body))
                    allowed = not source.prefixes or any(is_within(route.prefix, p) for p in source.prefixes)
                    if allowed and route.only_from is None:
                        found[route.prefix] = None
                yield
    deliver(list(found))
