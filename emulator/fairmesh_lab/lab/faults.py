"""Breaking a lab's links, uplinks and routers, and mending them. Faults overlap and end independently."""

from typing import TYPE_CHECKING, Literal

from fairmesh.errors import InputError
from fairmesh_lab.lab.daemons import Service
from fairmesh_lab.lab.layout import Ends
from fairmesh_lab.lab.medium import Block, Medium
from fairmesh_lab.scenario import LinkFault

if TYPE_CHECKING:
    from fairmesh_lab.lab.mesh import Lab

UplinkFault = Literal["down", "silent", "nowhere"]


class Faults:
    def __init__(self, lab: "Lab", medium: Medium) -> None:
        self._lab = lab
        self._medium = medium
        self._blocks: dict[Ends, Block] = {}
        self._without_carrier: set[frozenset[object]] = set()
        self._unplugged: set[Ends] = set()
        self._powered_off: dict[str, list[Service]] = {}

    def cut_link(self, a: str, b: str, how: LinkFault = "silent") -> None:
        """All links between them. `one-way` loses what `a` sends; `unicast` lets only multicast through."""
        blocks: dict[LinkFault, tuple[Block | None, Block | None]] = {
            "silent": ("everything", "everything"),
            "one-way": ("everything", None),
            "unicast": ("unicast", "unicast"),
            "carrier": (None, None),
        }
        for link in self._links(a, b):
            self._set(link, *blocks[how], carrier=how != "carrier")

    def restore_link(self, a: str, b: str) -> None:
        for link in self._links(a, b):
            self._set(link, None, None, carrier=True)

    def cut_uplink(self, gateway: str, how: UplinkFault = "down") -> None:
        """`down` takes the carrier and the default routes. With `nowhere`, only the next hop answers."""
        blocks: dict[UplinkFault, Block | None] = {
            "down": None,
            "silent": "everything",
            "nowhere": "internet",
        }
        self._set_uplink(gateway, blocks[how], carrier=how != "down")

    def restore_uplink(self, gateway: str) -> None:
        self._set_uplink(gateway, None, carrier=True)

    def cut_router(self, name: str) -> None:
        """Like a loss of power: its neighbours keep their carrier, and hear no goodbye."""
        router = self._lab[name]
        if name not in self._powered_off:
            self._powered_off[name] = [daemon for daemon in router.daemons.values() if daemon.running]
            self._apply(self._links_of(name))
            for daemon in self._powered_off[name]:
                daemon.stop()  # Not killed, since a reboot would not keep its routes either.

    def restore_router(self, name: str) -> None:
        daemons = self._powered_off.pop(self._lab[name].name, [])
        self._apply(self._links_of(name))
        for daemon in daemons:
            daemon.start()

    def unplug_link(self, a: str, b: str) -> None:
        """Delete the interfaces at both ends."""
        self.restore_link(a, b)
        for link in self._links(a, b):
            self._medium.unplug(link)
            self._unplugged |= {link, (link[1], link[0])}

    def plug_link(self, a: str, b: str) -> None:
        """Make them again, with the old names but new indexes and link-local addresses."""
        for link in self._links(a, b):
            self._medium.plug([link])
            self._unplugged -= {link, (link[1], link[0])}
            self._apply([link])
            for name, port in zip((a, b), link, strict=True):
                self._lab[name].batch("ip", [f"link set {port.interface} up"])

    def describe(self) -> list[str]:
        """What is cut now, in the words of the `restore` command."""
        layout = self._lab.layout
        links = [(a, b) for (a, b), (link, *_) in layout.links.items() if a < b and self._has_fault(link)]
        return [
            *(f"link {a} {b}" for a, b in links),
            *(f"router {name}" for name in self._powered_off),
            *(f"uplink {name}" for name, uplink in layout.uplinks.items() if self._has_fault(uplink)),
        ]

    def link_is_cut(self, a: str, b: str) -> bool:
        return self._is_cut(self._links(a, b)[0])

    def uplink_is_cut(self, gateway: str) -> bool:
        return self._is_cut(self._uplink(gateway))

    def _is_cut(self, link: Ends) -> bool:
        return self._has_fault(link) or any(end.machine in self._powered_off for end in link)

    def _has_fault(self, link: Ends) -> bool:
        blocked = link in self._blocks or (link[1], link[0]) in self._blocks
        return blocked or link in self._unplugged or frozenset(link) in self._without_carrier

    def _links(self, a: str, b: str) -> list[Ends]:
        if self._lab[b].name not in (neighbours := self._lab[a].interfaces):
            raise InputError(f"{a} has no link to {b}; its neighbours are {', '.join(neighbours) or 'none'}")
        return self._lab.layout.links[a, b]

    def _uplink(self, gateway: str) -> Ends:
        uplinks = self._lab.layout.uplinks
        if not self._lab[gateway].is_gateway:
            raise InputError(f"{gateway} has no uplink; the gateways are {', '.join(uplinks) or 'none'}")
        return uplinks[gateway]

    def _links_of(self, name: str) -> list[Ends]:
        links = [link for neighbour in self._lab[name].interfaces for link in self._links(name, neighbour)]
        return [*links, self._uplink(name)] if self._lab[name].is_gateway else links

    def _set_uplink(self, gateway: str, block: Block | None, *, carrier: bool) -> None:
        uplink, router = self._uplink(gateway), self._lab[gateway]
        had_carrier = frozenset(uplink) not in self._without_carrier
        self._set(uplink, block, block, carrier=carrier)
        if carrier != had_carrier:  # As a DHCP client would. A daemon may have put its own default there.
            removal = [] if carrier else router.default_routes("delete")
            router.batch("ip", router.default_routes("replace") + removal)  # A check may have removed them.

    def _set(self, link: Ends, outward: Block | None, back: Block | None, *, carrier: bool) -> None:
        for arc, block in ((link, outward), ((link[1], link[0]), back)):
            if block:
                self._blocks[arc] = block
            else:
                self._blocks.pop(arc, None)
        self._apply([link])
        if carrier == (frozenset(link) in self._without_carrier):
            self._medium.set_carrier(link, carrier)
            self._without_carrier ^= {frozenset(link)}

    def _block(self, arc: Ends) -> Block | None:
        return "everything" if any(end.machine in self._powered_off for end in arc) else self._blocks.get(arc)

    def _apply(self, links: list[Ends]) -> None:
        arcs = (arc for near, far in links for arc in ((near, far), (far, near)))
        self._medium.block({arc: self._block(arc) for arc in arcs if arc not in self._unplugged})
