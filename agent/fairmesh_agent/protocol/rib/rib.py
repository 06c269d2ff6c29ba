"""Merges what the parts know into one route for each prefix, and tells the driver of each change.

A packet may pass from the default route to a downlink route, and from either to a mesh route, but never
back. Each kind is free of loops in itself, so the whole is too.
"""

from collections.abc import Mapping
from typing import Literal

from fairmesh_agent.protocol.base.effects import Effect, NextHop, SetDefault, SetExits, SetRoute
from fairmesh_agent.protocol.base.prefixes import is_router_prefix, unpack_prefix
from fairmesh_agent.protocol.base.routes import DefaultRoute, DownlinkRoute, ExitRoutes, MeshRoute

_Route = tuple[NextHop | Literal["unreachable"] | None, bool, int | None]
"""The way, whether it leads down the forest, and its MTU."""


def _best(mesh: MeshRoute | None, downlink: DownlinkRoute | None) -> _Route:
    if mesh and isinstance(mesh.via, NextHop):
        return mesh.via, mesh.on_tree, mesh.mtu
    if mesh and mesh.via == "local":
        return None, False, None
    if mesh and mesh.via == "held":
        return "unreachable", False, None
    if downlink and isinstance(downlink.via, NextHop):
        return downlink.via, True, None
    return "unreachable" if mesh or downlink else None, False, None


class Rib:
    def __init__(self) -> None:
        self.default: NextHop | Literal["uplink"] | None = None
        self._exits: SetExits | None = None
        self._mesh: dict[bytes, MeshRoute] = {}
        self._downlink: dict[bytes, DownlinkRoute] = {}
        self._inherited: dict[bytes, NextHop | None] = {}

    def resume(self, routes: Mapping[bytes, NextHop]) -> None:
        """The kernel has kept these routes. A child may rely on a mesh route, so its claims must wait.

        Without one to any router's own address, there are none: the earlier agent was of the first release.
        """
        self._inherited = dict(routes) if any(map(is_router_prefix, routes)) else {}

    def set_default(self, route: DefaultRoute) -> list[Effect]:
        changed, self.default = route.via != self.default, route.via
        return [SetDefault(route.via)] if changed else []

    def set_exits(self, routes: ExitRoutes) -> list[Effect]:
        changed, self._exits = routes.exits != self._exits, routes.exits
        return [routes.exits] if changed else []

    def set_route(self, route: MeshRoute | DownlinkRoute) -> list[Effect]:
        packed = route.prefix
        before = _best(self._mesh.get(packed), self._downlink.get(packed))
        if isinstance(route, MeshRoute):
            self._mesh[packed] = route
        else:
            self._downlink[packed] = route
        if route.via is None:
            del (self._mesh if isinstance(route, MeshRoute) else self._downlink)[packed]
        after, prefix = _best(self._mesh.get(packed), self._downlink.get(packed)), unpack_prefix(packed)
        is_inherited = packed in self._inherited
        if is_inherited and isinstance(route, DownlinkRoute) and not route.from_legacy:
            # The claim is passed on all the same, so packets must not be sent back to where they come from.
            contradicts = isinstance(route.via, NextHop) and self._inherited[packed] not in (route.via, None)
            if not (prefix and contradicts):
                return []
            self._inherited[packed] = None
            return [SetRoute(prefix, "unreachable")]
        self._inherited.pop(packed, None)
        return [SetRoute(prefix, *after)] if prefix and (is_inherited or after != before) else []
