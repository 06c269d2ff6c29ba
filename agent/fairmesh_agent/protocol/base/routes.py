"""What the parts tell the RIB, and each other, about routes. Prefixes are packed, as on the wire."""

from typing import Literal, NamedTuple

from fairmesh_agent.protocol.base.effects import NextHop, SetExits
from fairmesh_agent.protocol.base.neighbour import Neighbour

Refusals = tuple[tuple[bytes, bool], ...]
"""Prefixes that get no route, each with whether that holds for its parts too."""
Lines = tuple[tuple[bytes, int], ...]
"""The source prefixes that a gateway carries, each with its grade."""


class DefaultRoute(NamedTuple):
    via: NextHop | Literal["uplink"] | None


class DownlinkRoute(NamedTuple):
    prefix: bytes
    via: NextHop | Literal["unreachable"] | None
    from_legacy: bool = False


class MeshRoute(NamedTuple):
    prefix: bytes
    via: NextHop | Literal["local", "held", "unreachable"] | None
    """`held`: it is lost, and a neighbour may still be sending us its packets."""
    on_tree: bool = False
    mtu: int | None = None


class RefusalsChanged(NamedTuple):
    refusals: Refusals


class ExitRoutes(NamedTuple):
    exits: SetExits


class Home(NamedTuple):
    """A router's place in the live forest."""

    gateway: str | None = None
    parent: Neighbour | None = None
    former_parent: Neighbour | None = None
    """The default route still leads through it, until the move is confirmed."""
    path_id: int | None = None
    switching: bool = False
    """The default routes cannot be trusted to lead to that gateway just now."""
    has_legacy: bool = False
    """A router on the way would not tell us before it changed gateway."""
    standing: int = 0
    """The gateway's, as its offer tells."""
    refusals: Refusals = ()
    has_default: bool = False
    """A router that has just joined has yet to install its default route."""


class HomeChanged(NamedTuple):
    home: Home
    urgent: bool


class GatewayRoute(NamedTuple):
    """The mesh route to a router that takes tunnelled connections, or did."""

    gateway: str
    via: NextHop | None
    """None while the route is being repaired."""
    metric: int
    state: Literal["open", "draining", "closed"]
    providers: frozenset[NextHop] = frozenset()
    """The neighbours that offer us a route to it. The others' routes lead through us."""
    lines: Lines = ()
