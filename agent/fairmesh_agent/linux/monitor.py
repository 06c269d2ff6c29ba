"""Reading the host, and saying when it must be read again."""

import socket
from collections.abc import Callable

from pyroute2.netlink import rtnl

from fairmesh_agent.config import Config
from fairmesh_agent.linux.defaults import DefaultRoutes, is_default_or_null
from fairmesh_agent.linux.fib import RouteHeader
from fairmesh_agent.linux.host import Host, read_host
from fairmesh_agent.linux.netlink import Message, Netlink
from fairmesh_agent.linux.watch import ROUTE_MESSAGES, ROUTING_GROUPS, KernelWatch


class HostMonitor:
    def __init__(
        self,
        netlink: Netlink,
        config: Config,
        on_change: Callable[[], None],
        on_foreign_route: Callable[[], None],
    ) -> None:
        self._netlink = netlink
        self._protocol = config.kernel.protocol
        self._on_foreign_route = on_foreign_route
        self._defaults = DefaultRoutes(self._protocol)
        # Before the first reading, so that no change falls between the two.
        self._watch = KernelWatch(
            socket.NETLINK_ROUTE, ROUTING_GROUPS, netlink.port, self._matters, on_change
        )
        self.configure(config)

    def configure(self, config: Config) -> None:
        sources = config.redistribute
        protocols = {source.protocol for source in sources if source.protocol}
        tables = {source.table for source in sources if not source.protocol}
        self._watch.pass_routes({self._protocol, *protocols}, tables)
        self._redistributes = bool(sources)

    def close(self) -> None:
        self._watch.close()

    def read(self) -> Host:
        return read_host(self._netlink, self._defaults.read())

    def _matters(self, message: Message | None) -> bool:
        if message is None:
            self._defaults.forget()
        elif message.kind in ROUTE_MESSAGES:
            header = RouteHeader.of(message.body)
            self._defaults.note(message.body, deleted=message.kind == rtnl.RTM_DELROUTE)
            if self._redistributes:
                self._on_foreign_route()
            return header.protocol == self._protocol or is_default_or_null(header)
        return True
