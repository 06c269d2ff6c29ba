"""Prefixes on the wire, routers' own addresses, and which prefixes another router may announce."""

from collections.abc import Iterable
from functools import lru_cache
from hashlib import blake2s
from ipaddress import IPv4Network, IPv6Address, IPv6Network, ip_network

from fairmesh_agent.protocol.base.effects import Prefix
from fairmesh_agent.protocol.base.settings import Settings

MAX_PREFIXES_PER_NEIGHBOUR = 8192
MAX_PREFIXES = 4 * MAX_PREFIXES_PER_NEIGHBOUR
ROUTER_ADDRESSES = IPv6Network("fd66:6169:726d::/48")
"""Each router has one of these, for tunnels and for ICMP errors."""
_SHORTEST = {4: 16, 6: 32}
"""Unless the operator says otherwise. Two /1 routes would capture the default route as well as a /0."""
_NEVER = tuple(
    map(
        ip_network,
        ("0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/3", "::/16", "fe80::/10", "ff00::/8"),
    )
)


@lru_cache(maxsize=256)
def router_address(node_id: str) -> IPv6Address:
    """It follows from the node id alone, so it outlasts a restart, and a gateway's name gives it."""
    head = ROUTER_ADDRESSES.network_address.packed[:6]
    return IPv6Address(head + blake2s(node_id.encode(), digest_size=16 - len(head)).digest())


def router_prefix(node_id: str) -> bytes:
    return router_address(node_id).packed + bytes([128])


def is_router_prefix(packed: bytes) -> bool:
    return packed[16:] == bytes([128]) and packed[:6] == ROUTER_ADDRESSES.network_address.packed[:6]


def pack_prefix(prefix: Prefix) -> bytes:
    return prefix.network_address.packed + bytes([prefix.prefixlen])


@lru_cache(maxsize=1024)
def unpack_prefix(packed: bytes) -> Prefix | None:
    try:
        return (IPv4Network if len(packed) == 5 else IPv6Network)((packed[:-1], packed[-1]))
    except (ValueError, IndexError):
        return None


def _overlaps(prefix: Prefix, others: tuple[Prefix, ...]) -> bool:
    return any(other.version == prefix.version and other.overlaps(prefix) for other in others)


def covers(wide: Prefix, prefix: Prefix) -> bool:
    return wide.prefixlen <= prefix.prefixlen and _overlaps(prefix, (wide,))


def refusal_of(prefix: Prefix, settings: Settings) -> tuple[bytes, bool]:
    """A refused prefix as others are told of it: as the network that it clashes with, if that covers it."""
    network = next((own for own in (*settings.protect, *settings.announce) if covers(own, prefix)), None)
    return pack_prefix(network or prefix), network is not None


def refused_among(prefixes: Iterable[Prefix], refusals: tuple[tuple[bytes, bool], ...]) -> list[Prefix]:
    def fits(prefix: Prefix, refused: Prefix | None, with_parts: bool) -> bool:
        return refused is not None and (covers(refused, prefix) if with_parts else refused == prefix)

    if not refusals:
        return []
    return [p for p in prefixes if any(fits(p, unpack_prefix(packed), parts) for packed, parts in refusals)]


def objection(prefix: Prefix, settings: Settings) -> str | None:
    """Why no other router may have a route to this prefix here, if there is a reason."""
    if _overlaps(prefix, settings.announce):
        return "this router announces it, or a prefix that overlaps it"
    if _overlaps(prefix, settings.protect):
        return "it overlaps a network that this router is attached to"
    if _overlaps(prefix, (*_NEVER, ROUTER_ADDRESSES)):
        return "it covers addresses that are never routed"
    if not settings.accept:
        return "it is too wide" if prefix.prefixlen < _SHORTEST[prefix.version] else None
    wide_enough = tuple(accepted for accepted in settings.accept if accepted.prefixlen <= prefix.prefixlen)
    return None if _overlaps(prefix, wide_enough) else "it is outside the mesh's prefixes"
