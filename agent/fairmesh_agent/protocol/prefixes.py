"""Prefixes on the wire, and which of them another router may claim."""

from ipaddress import IPv4Network, IPv6Network, ip_network

from fairmesh_agent.protocol.base.effects import Prefix
from fairmesh_agent.protocol.base.settings import Settings

_SHORTEST = {4: 16, 6: 32}
"""Unless the operator says otherwise. Two /1 routes would capture the default route as well as a /0."""
_NEVER = tuple(
    map(
        ip_network,
        ("0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/3", "::/16", "fe80::/10", "ff00::/8"),
    )
)


def pack_prefix(prefix: Prefix) -> bytes:
    return prefix.network_address.packed + bytes([prefix.prefixlen])


def unpack_prefix(packed: bytes) -> Prefix | None:
    try:
        return (IPv4Network if len(packed) == 5 else IPv6Network)((packed[:-1], packed[-1]))
    except (ValueError, IndexError):
        return None


def _overlaps(prefix: Prefix, others: tuple[Prefix, ...]) -> bool:
    return any(other.version == prefix.version and other.overlaps(prefix) for other in others)


def objection(prefix: Prefix, settings: Settings) -> str | None:
    """Why no other router may have a route to this prefix here, if there is a reason."""
    if _overlaps(prefix, settings.announce):
        return "this router announces it, or a prefix that overlaps it"
    if _overlaps(prefix, settings.protect):
        return "it overlaps a network that this router is attached to"
    if _overlaps(prefix, _NEVER):
        return "it covers addresses that are never routed"
    if not settings.accept:
        return "it is too wide" if prefix.prefixlen < _SHORTEST[prefix.version] else None
    wide_enough = tuple(accepted for accepted in settings.accept if accepted.prefixlen <= prefix.prefixlen)
    return None if _overlaps(prefix, wide_enough) else "it is outside the mesh's prefixes"
