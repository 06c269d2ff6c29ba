"""A given forest as static routes, to carry real traffic over a plan or a baseline with no daemon at all."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from fairmesh_lab.lab.mesh import Lab

_PROTOCOL = 250
_FORWARDING = "echo 1 | tee /proc/sys/net/ipv4/ip_forward /proc/sys/net/ipv6/conf/all/forwarding"


@contextmanager
def static_routes(lab: Lab, parents: Mapping[str, str]) -> Iterator[None]:
    """`parents` must hold no loop. The routes last for the length of the block."""

    def via(router: str, neighbour: str) -> str:
        return (
            f"via inet6 {lab[neighbour].link_local_address(router)} dev {lab[router].interfaces[neighbour]}"
        )

    routes: defaultdict[str, list[str]] = defaultdict(list)
    down = {child: via(parent, child) for child, parent in parents.items()}
    for router, parent in parents.items():
        up = via(router, parent)
        routes[router] += [f"0.0.0.0/0 {up}", f"::/0 {up}"]
        below, client = router, lab.clients.get(router)
        owned = [*lab[router].address.values(), *(client.lan.values() if client else ())]
        while below in parents:
            routes[parents[below]] += [f"{address} {down[below]}" for address in owned]
            below = parents[below]

    for router, listed in routes.items():
        lab[router].run(_FORWARDING)
        lab[router].batch("ip", [f"route add {route} proto {_PROTOCOL}" for route in listed])
    yield
    for router, listed in routes.items():
        lab[router].batch("ip", [f"route delete {route} proto {_PROTOCOL}" for route in listed])
