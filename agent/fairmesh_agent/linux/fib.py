"""The kernel's routes and rules, as values that can be compared, and the requests that change them.

Numbers are of linux/rtnetlink.h, linux/fib_rules.h and linux/lwtunnel.h.
"""

import errno
import os
import socket
import struct
from collections.abc import Iterator, Mapping
from contextlib import suppress
from enum import IntEnum
from ipaddress import IPv4Network, IPv6Network
from typing import NamedTuple

from pyroute2.netlink import NLM_F_CREATE, NLM_F_REPLACE, rtnl

from fairmesh_agent.linux.netlink import Netlink, attribute, attributes, nested, number, stream, text, u32
from fairmesh_agent.protocol.base.effects import Prefix

MAIN_TABLE = 254
FAMILY = {4: socket.AF_INET, 6: socket.AF_INET6}
EVERYWHERE: dict[int, Prefix] = {4: IPv4Network("0.0.0.0/0"), 6: IPv6Network("::/0")}
VERSION: dict[int, int] = {family: version for version, family in FAMILY.items()}

_HEADER = struct.Struct("=BBBxBBBBI")
"""Family, the two prefix lengths, table, protocol, scope, kind and flags. A rule's is laid out alike."""
_NEXT_HOP = struct.Struct("=HBxi")
_DST, _SRC, _IIF, _OIF, _GATEWAY, _PRIORITY, _PREFSRC, _METRICS, _MULTIPATH = range(1, 10)
_TABLE, _MARK, _VIA, _ENCAP_TYPE, _ENCAP = 15, 16, 18, 21, 22
_METRIC_LOCK, _METRIC_MTU = 1, 2
_ENCAP_IP6, _TUNNEL_DST, _TUNNEL_SRC = 4, 2, 3
_SCOPE_UNIVERSE, _SCOPE_LINK, _SCOPE_NOWHERE = 0, 253, 255
_ONLINK, _NAME_THE_TABLE, _GIVE_THE_ENTRY = 4, 0x1000, 0x2000
_RULE_MARK, _RULE_SUPPRESS, _RULE_MASK, _RULE_PROTOCOL = 10, 14, 16, 21
_TO_TABLE, _TO_BLACKHOLE = 1, 6
_INVERT, _FIND_SOURCE = 2, 0x10000
_NEVER_SUPPRESS = 0xFFFF_FFFF


class Kind(IntEnum):
    UNICAST = 1
    LOCAL = 2
    BLACKHOLE = 6
    UNREACHABLE = 7
    PROHIBIT = 8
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
    mtu: int | None = None
    tunnel: tuple[str, str] | None = None
    """The outer source and destination."""

    @property
    def key(self) -> RouteKey:
        return RouteKey(self.table, self.prefix, self.metric, self.only_from)

    def __str__(self) -> str:
        return f"the route to {self.prefix} in table {self.table}"


class Rule(NamedTuple):
    version: int
    priority: int
    table: int | None
    """None drops the packet."""
    arrives_on: str | None = None
    only_from: Prefix | None = None
    only_to: Prefix | None = None
    longer_than: int | None = None
    """Pass over routes with a prefix of this length or less."""
    mark: tuple[int, int] | None = None
    """A value and a mask."""
    finds_source: bool = False
    """IPv6 only: it also fits a socket that has no address yet, if the route would give it `only_from`."""

    def __str__(self) -> str:
        return f"the IPv{self.version} rule {self.priority}"


class RouteHeader(NamedTuple):
    """The start of a route message: enough to pass over other daemons' routes without decoding them."""

    family: int
    prefix_length: int
    table: int
    protocol: int
    kind: int

    @classmethod
    def of(cls, body: bytes) -> "RouteHeader":
        return cls(body[0], body[1], body[4], body[5], body[7])


def dump_routes(
    version: int, table: int = 0, protocol: int = 0, kind: int = 0, link_index: int = 0
) -> Iterator[bytes]:
    """Undecoded, and filtered by the kernel. A filter of 0 lets all pass."""
    request = _HEADER.pack(FAMILY[version], 0, 0, 0, protocol, 0, kind, 0)
    request += _attributes({_TABLE: table and u32(table), _OIF: link_index and u32(link_index)})
    try:
        yield from stream(rtnl.RTM_GETROUTE, request)
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ENODEV):  # no such table, or interface
            raise


def read_routes(
    version: int, table: int = 0, protocol: int = 0, kind: int = 0, link_index: int = 0
) -> Iterator[Route]:
    for body in dump_routes(version, table, protocol, kind, link_index):
        yield from decode_route(body)


def decode_route(body: bytes) -> Iterator[Route]:
    """A route with several next hops is given once for each."""
    family, length, source_length, table, _, _, kind, flags = _HEADER.unpack_from(body)
    fields = attributes(body, _HEADER.size)
    route = Route(
        table=number(fields.get(_TABLE)) or table,
        prefix=_prefix(fields.get(_DST), length) or EVERYWHERE[VERSION[family]],
        kind=kind,
        preferred_source=_address(fields.get(_PREFSRC)),
        metric=number(fields.get(_PRIORITY)),
        only_from=_prefix(fields.get(_SRC), source_length),
        mtu=number(attributes(fields.get(_METRICS, b"")).get(_METRIC_MTU)) or None,
    )
    if kind != Kind.UNICAST:
        yield route
        return
    if number(fields.get(_ENCAP_TYPE)) == _ENCAP_IP6:
        ends = attributes(fields[_ENCAP])
        route = route._replace(tunnel=(str(_address(ends[_TUNNEL_SRC])), str(_address(ends[_TUNNEL_DST]))))
    hops = _hops(fields[_MULTIPATH]) if _MULTIPATH in fields else [(flags, number(fields.get(_OIF)), fields)]
    for hop_flags, index, hop in hops:
        gateway = _address(hop.get(_GATEWAY) or hop.get(_VIA, b"")[2:])
        yield route._replace(link_index=index or None, gateway=gateway, onlink=bool(hop_flags & _ONLINK))


def look_up(netlink: Netlink, address: bytes, mark: int = 0, *, entry: bool = True) -> Route:
    """The route that the router's own packet would take. Raises OSError where it would be refused.

    Without `entry`, the route as made for this one address, which tells the source.
    """
    family = FAMILY[4 if len(address) == 4 else 6]
    flags = _NAME_THE_TABLE * (family == socket.AF_INET) | _GIVE_THE_ENTRY * entry
    request = _HEADER.pack(family, 8 * len(address), 0, 0, 0, 0, 0, flags)
    request += _attributes({_DST: address, _MARK: u32(mark)})
    return next(decode_route(netlink.request(rtnl.RTM_GETROUTE, request)[0].body))


def put_route(netlink: Netlink, route: Route, protocol: int) -> None:
    gateway = _packed(route.gateway)
    fields = {_OIF: route.link_index and u32(route.link_index), _PREFSRC: _packed(route.preferred_source)}
    if gateway and route.prefix.version == 4 and len(gateway) == 16:
        fields[_VIA] = struct.pack("H", socket.AF_INET6) + gateway
    else:
        fields[_GATEWAY] = gateway
    extras = b""
    if route.mtu:
        # IPv6 heeds a route's MTU in forwarding only if it is locked. In IPv4 a lock allows fragments.
        lock = route.prefix.version == 6 and u32(1 << _METRIC_MTU)
        extras += nested(_METRICS, _attributes({_METRIC_LOCK: lock, _METRIC_MTU: u32(route.mtu)}))
    if route.tunnel:
        fields[_ENCAP_TYPE] = struct.pack("H", _ENCAP_IP6)
        near, far = map(_packed, route.tunnel)
        extras += nested(_ENCAP, _attributes({_TUNNEL_SRC: near, _TUNNEL_DST: far}))
    scope = _SCOPE_LINK if route.kind == Kind.UNICAST and gateway is None else _SCOPE_UNIVERSE
    body = (
        _route_key(route, protocol, scope, route.kind, _ONLINK * route.onlink) + _attributes(fields) + extras
    )
    netlink.request(rtnl.RTM_NEWROUTE, body, NLM_F_CREATE | NLM_F_REPLACE)


def delete_route(netlink: Netlink, route: Route, protocol: int) -> None:
    # It may be gone already, with its interface or by a flush.
    with suppress(ProcessLookupError, FileNotFoundError):
        netlink.request(rtnl.RTM_DELROUTE, _route_key(route, protocol, _SCOPE_NOWHERE, 0, 0))


class RuleEntry(NamedTuple):
    """A rule as the kernel lists it. Other programs' rules may do more than a `Rule` can say."""

    rule: Rule
    protocol: int
    is_inverted: bool
    has_other_selectors: bool


def list_rules(netlink: Netlink) -> Iterator[RuleEntry]:
    plain = {_DST, _SRC, _IIF, _PRIORITY, _RULE_MARK, _RULE_SUPPRESS, _TABLE, _RULE_MASK, _RULE_PROTOCOL}
    for reply in netlink.dump(rtnl.RTM_GETRULE, bytes(_HEADER.size), lambda body: body[0] in VERSION):
        family, length, source_length, _, _, _, action, flags = _HEADER.unpack_from(reply.body)
        fields = attributes(reply.body, _HEADER.size)
        suppressed = number(fields.get(_RULE_SUPPRESS, u32(_NEVER_SUPPRESS)))
        rule = Rule(
            version=VERSION[family],
            priority=number(fields.get(_PRIORITY)),
            table=number(fields.get(_TABLE)) if action == _TO_TABLE else None,
            arrives_on=text(fields.get(_IIF)) or None,
            only_from=_prefix(fields.get(_SRC), source_length),
            only_to=_prefix(fields.get(_DST), length),
            longer_than=None if suppressed == _NEVER_SUPPRESS else suppressed,
            mark=(number(fields.get(_RULE_MARK)), number(fields[_RULE_MASK]))
            if _RULE_MASK in fields
            else None,
            finds_source=bool(flags & _FIND_SOURCE),
        )
        yield RuleEntry(
            rule, number(fields.get(_RULE_PROTOCOL)), bool(flags & _INVERT), not fields.keys() <= plain
        )


def read_rules(netlink: Netlink, protocol: int) -> list[Rule]:
    return [entry.rule for entry in list_rules(netlink) if entry.protocol == protocol]


def add_rule(netlink: Netlink, rule: Rule, protocol: int) -> None:
    netlink.request(rtnl.RTM_NEWRULE, _rule_body(rule, protocol), NLM_F_CREATE)


def delete_rule(netlink: Netlink, rule: Rule, protocol: int) -> None:
    with suppress(FileNotFoundError):
        netlink.request(rtnl.RTM_DELRULE, _rule_body(rule, protocol))


def _route_key(route: Route, protocol: int, scope: int, kind: int, flags: int) -> bytes:
    prefix, source = route.prefix, route.only_from
    lengths = prefix.prefixlen, source.prefixlen if source else 0
    fields = {
        _TABLE: u32(route.table),
        _DST: _base(prefix),
        _SRC: _base(source),
        _PRIORITY: u32(route.metric),
    }
    return _HEADER.pack(FAMILY[prefix.version], *lengths, 0, protocol, scope, kind, flags) + _attributes(
        fields
    )


def _rule_body(rule: Rule, protocol: int) -> bytes:
    lengths = (prefix.prefixlen if prefix else 0 for prefix in (rule.only_to, rule.only_from))
    action = _TO_BLACKHOLE if rule.table is None else _TO_TABLE
    header = _HEADER.pack(FAMILY[rule.version], *lengths, 0, 0, 0, action, _FIND_SOURCE * rule.finds_source)
    return header + _attributes(
        {
            _PRIORITY: u32(rule.priority),
            _RULE_PROTOCOL: bytes([protocol]),
            _TABLE: rule.table and u32(rule.table),
            _IIF: rule.arrives_on and os.fsencode(rule.arrives_on) + b"\0",
            _SRC: _base(rule.only_from),
            _DST: _base(rule.only_to),
            _RULE_SUPPRESS: rule.longer_than is not None and u32(rule.longer_than),
            _RULE_MARK: rule.mark and u32(rule.mark[0]),
            _RULE_MASK: rule.mark and u32(rule.mark[1]),
        }
    )


def _attributes(fields: Mapping[int, object]) -> bytes:
    """Those that have a value."""
    return b"".join(attribute(kind, value) for kind, value in fields.items() if isinstance(value, bytes))


def _hops(data: bytes) -> list[tuple[int, int, dict[int, bytes]]]:
    hops = []
    while len(data) >= _NEXT_HOP.size:
        length, flags, index = _NEXT_HOP.unpack_from(data)
        hops.append((flags, index, attributes(data[:length], _NEXT_HOP.size)))
        data = data[max(length, _NEXT_HOP.size) :]
    return hops


def _base(prefix: Prefix | None) -> bytes | None:
    return prefix.network_address.packed if prefix and prefix.prefixlen else None


def _prefix(address: bytes | None, length: int) -> Prefix | None:
    if address is None:
        return None
    return (IPv4Network if len(address) == 4 else IPv6Network)((address, length), strict=False)


def _packed(address: str | None) -> bytes | None:
    return socket.inet_pton(FAMILY[6 if ":" in address else 4], address) if address else None


def _address(packed: bytes | None) -> str | None:
    return socket.inet_ntop(FAMILY[4 if len(packed) == 4 else 6], packed) if packed else None
