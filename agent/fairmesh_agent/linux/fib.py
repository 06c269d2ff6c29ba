"""The kernel's routes and rules, as values that can be compared, and the requests that change them."""

import errno
import socket
import struct
from collections.abc import Callable, Container, Iterator
from enum import IntEnum
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import Any, NamedTuple

from pyroute2.netlink import NLM_F_CREATE, NLM_F_REPLACE, rtnl
from pyroute2.netlink.rtnl.fibmsg import FR_ACT_TO_TBL, fibmsg
from pyroute2.netlink.rtnl.rtmsg import (
    RT_SCOPE_LINK,
    RT_SCOPE_NOWHERE,
    RT_SCOPE_UNIVERSE,
    RTNH_F_ONLINK,
    rtmsg,
)

from fairmesh_agent.linux.netlink import Netlink, encode
from fairmesh_agent.protocol.base.effects import Prefix

MAIN_TABLE = 254
FAMILY = {4: socket.AF_INET, 6: socket.AF_INET6}
EVERYWHERE: dict[int, Prefix] = {4: IPv4Network("0.0.0.0/0"), 6: IPv6Network("::/0")}
_VERSION: dict[int, int] = {family: version for version, family in FAMILY.items()}


class Kind(IntEnum):
    UNICAST = 1
    UNREACHABLE = 7
    THROW = 9
    """Go on with the next rule."""


class RouteKey(NamedTuple):
    """Putting a route replaces the one with the same key, in one step."""

    table: int
    prefix: Prefix
    metric: int
    only_from: Prefix | None


class Route(NamedTuple):
    table: int
    prefix: Prefix
    kind: int = Kind.UNICAST
    link_index: int | None = None
    gateway: str | None = None
    preferred_source: str | None = None
    metric: int = 1
    only_from: Prefix | None = None
    """For IPv6's source-specific routes."""
    onlink: bool = False

    @property
    def key(self) -> RouteKey:
        return RouteKey(self.table, self.prefix, self.metric, self.only_from)

    def __str__(self) -> str:
        return f"the route to {self.prefix} in table {self.table}"


class Rule(NamedTuple):
    version: int
    priority: int
    table: int
    arrives_on: str | None = None
    only_from: Prefix | None = None
    skip_default: bool = False
    mark: tuple[int, int] | None = None
    """A value and a mask."""

    def __str__(self) -> str:
        return f"the IPv{self.version} rule {self.priority}"


class RouteHeader(NamedTuple):
    """The start of a route message: enough to pass over other daemons' routes without decoding them."""

    family: int
    prefix_length: int
    table: int
    protocol: int

    @classmethod
    def of(cls, body: bytes) -> "RouteHeader":
        return cls(*struct.unpack_from("BBxxBB", body))

    @property
    def is_main_default(self) -> bool:
        return self.table == MAIN_TABLE and self.prefix_length == 0


def read_routes(netlink: Netlink, keep: Callable[[RouteHeader], bool]) -> Iterator[Route]:
    """A route with several next hops is given once for each."""

    def wanted(body: bytes) -> bool:
        header = RouteHeader.of(body)
        return header.family in _VERSION and keep(header)

    for reply in netlink.dump(rtnl.RTM_GETROUTE, encode(rtmsg, family=socket.AF_UNSPEC), wanted):
        message = reply.decode(rtmsg)
        route = Route(
            table=message["table"],
            prefix=_prefix(message, "RTA_DST", "dst_len") or EVERYWHERE[_VERSION[message["family"]]],
            kind=message["type"],
            preferred_source=message.get_attr("RTA_PREFSRC"),
            metric=message.get_attr("RTA_PRIORITY") or 0,
            only_from=_prefix(message, "RTA_SRC", "src_len"),
        )
        if route.kind != Kind.UNICAST:
            yield route
            continue
        for hop in message.get_attr("RTA_MULTIPATH") or [message]:
            yield route._replace(
                link_index=hop.get_attr("RTA_OIF") if hop is message else hop["oif"],
                gateway=hop.get_attr("RTA_GATEWAY") or (hop.get_attr("RTA_VIA") or {}).get("addr"),
                onlink=bool(hop["flags"] & RTNH_F_ONLINK),
            )


def put_route(netlink: Netlink, route: Route, protocol: int) -> None:
    hop: dict[str, Any] = {"RTA_OIF": route.link_index, "RTA_PREFSRC": route.preferred_source}
    if route.prefix.version == 4 and ":" in (route.gateway or ""):
        hop["RTA_VIA"] = {"family": socket.AF_INET6, "addr": route.gateway}
    else:
        hop["RTA_GATEWAY"] = route.gateway
    scope = RT_SCOPE_LINK if route.kind == Kind.UNICAST and route.gateway is None else RT_SCOPE_UNIVERSE
    flags = RTNH_F_ONLINK if route.onlink else 0
    body = _route_body(route, hop, proto=protocol, type=route.kind, scope=scope, flags=flags)
    netlink.request(rtnl.RTM_NEWROUTE, body, NLM_F_CREATE | NLM_F_REPLACE)


def delete_route(netlink: Netlink, route: Route, protocol: int) -> None:
    _delete(netlink, rtnl.RTM_DELROUTE, _route_body(route, {}, proto=protocol, scope=RT_SCOPE_NOWHERE))


def read_rules(netlink: Netlink, protocol: int, priorities: Container[int]) -> Iterator[Rule]:
    for reply in netlink.dump(rtnl.RTM_GETRULE, encode(fibmsg), lambda body: body[0] in _VERSION):
        message = reply.decode(fibmsg)
        if message.get_attr("FRA_PROTOCOL") == protocol and message.get_attr("FRA_PRIORITY") in priorities:
            yield Rule(
                version=_VERSION[message["family"]],
                priority=message.get_attr("FRA_PRIORITY"),
                table=message["table"],
                arrives_on=message.get_attr("FRA_IIFNAME"),
                only_from=_prefix(message, "FRA_SRC", "src_len"),
                skip_default=message.get_attr("FRA_SUPPRESS_PREFIXLEN") == 0,
                mark=(mark, message.get_attr("FRA_FWMASK"))
                if (mark := message.get_attr("FRA_FWMARK"))
                else None,
            )


def add_rule(netlink: Netlink, rule: Rule, protocol: int) -> None:
    netlink.request(rtnl.RTM_NEWRULE, _rule_body(rule, protocol), NLM_F_CREATE)


def delete_rule(netlink: Netlink, rule: Rule, protocol: int) -> None:
    _delete(netlink, rtnl.RTM_DELRULE, _rule_body(rule, protocol))


def _delete(netlink: Netlink, kind: int, body: bytes) -> None:
    try:
        netlink.request(kind, body)
    except OSError as error:
        if error.errno not in (errno.ESRCH, errno.ENOENT):  # gone already, with its interface or by a flush
            raise


def _route_body(route: Route, hop: dict[str, Any], **fields: int) -> bytes:
    return encode(
        rtmsg,
        {"RTA_DST": _base(route.prefix), "RTA_SRC": _base(route.only_from), "RTA_PRIORITY": route.metric}
        | hop,
        family=FAMILY[route.prefix.version],
        dst_len=route.prefix.prefixlen,
        src_len=route.only_from.prefixlen if route.only_from else 0,
        table=route.table,
        **fields,
    )


def _rule_body(rule: Rule, protocol: int) -> bytes:
    return encode(
        fibmsg,
        {
            "FRA_PRIORITY": rule.priority,
            "FRA_PROTOCOL": protocol,
            "FRA_IIFNAME": rule.arrives_on,
            "FRA_SRC": _base(rule.only_from),
            "FRA_SUPPRESS_PREFIXLEN": 0 if rule.skip_default else None,
            "FRA_FWMARK": rule.mark and rule.mark[0],
            "FRA_FWMASK": rule.mark and rule.mark[1],
        },
        family=FAMILY[rule.version],
        src_len=rule.only_from.prefixlen if rule.only_from else 0,
        table=rule.table,
        action=FR_ACT_TO_TBL,
    )


def _base(prefix: Prefix | None) -> str | None:
    return None if prefix is None else str(prefix.network_address)


def _prefix(message: Any, address_attribute: str, length_field: str) -> Prefix | None:
    address = message.get_attr(address_attribute)
    return None if address is None else ip_network(f"{address}/{message[length_field]}", strict=False)
