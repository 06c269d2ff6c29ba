"""Flows pinned to paths of their own, beside the forest.

**No loops.** The entry lowers a packet's TTL to a known value, and each later router pins only packets with
the TTL that they have when they come straight along the path. A TTL never rises, so no pin sees a packet
twice. One that falls off, because a link died or a router lacks the plan, takes the usual routes from there.

**No broken connections.** The usual routes may lead to another gateway. So connections are tunnelled to the
path's gateway, and it is the tunnel's packets that are pinned: wherever they fall off, they get there.

**No black holes.** The two ends send each other beats, which only the path carries, and an entry pins traffic
only while its beats are known to arrive. Where there is no tunnel, that is all that keeps it to its gateway.
"""

import socket
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from ipaddress import ip_network
from itertools import product

from fairmesh_agent.control.messages import Flow, Pin
from fairmesh_agent.linux import tunnel
from fairmesh_agent.linux.binding import PinRules
from fairmesh_agent.linux.marks import MASK, lane_mark, slot_mark
from fairmesh_agent.linux.nft import rules as nft
from fairmesh_agent.linux.policy import Exit
from fairmesh_agent.protocol.base.effects import ExitWay, Prefix
from fairmesh_agent.protocol.base.prefixes import router_address

BEAT_PORT = 6699
SILENCE_S = 3.5
MOST_BEATS_AT_ONCE = 4096
_HEARD, _UNHEARD = b"\x01", b"\x00"


def prefix_pairs(flow: Flow) -> Iterator[tuple[Prefix | None, Prefix | None]]:
    """Each source with each target of its family. None is anywhere."""
    sources: list[Prefix | None] = [*map(ip_network, flow.sources)] or [None]
    targets: list[Prefix | None] = [*map(ip_network, flow.targets)] or [None]
    for source, target in product(sources, targets):
        if len({prefix.version for prefix in (source, target) if prefix}) == 1:
            yield source, target


def _matches(pin: Pin) -> Iterator[tuple[int, bytes]]:
    """By IP version. Past the entry, only for packets that have come straight along the path."""
    for source, target in prefix_pairs(pin.flow):
        version = next(prefix.version for prefix in (source, target) if prefix)
        flow = (nft.sent_from(source) if source else b"") + (nft.addressed_to(target) if target else b"")
        has_ttl = nft.has_ttl if pin.far_end is None else nft.has_ttl_of_at_least
        yield version, flow + has_ttl(version, pin.ttl)


def pin_rules(
    lanes: Mapping[Pin, int], broken: Iterable[Pin], mesh_interfaces: Iterable[str], exits: Mapping[int, Exit]
) -> PinRules:
    """They mark the packets of each pin for its lane: a routing table that leads to one neighbour."""

    def steer(pin: Pin, to_internet: bool) -> bytes:
        return nft.set_mark(lane_mark(lanes[pin], to_internet), MASK) + nft.leave_chain()

    from_outside = b"".join(map(nft.arrives_elsewhere, mesh_interfaces))
    to_a_router = is_beat, is_tunnelled = nft.to_udp_port(BEAT_PORT), nft.to_udp_port(tunnel.PORT)
    slots = {exit_.gateway: slot for slot, exit_ in exits.items()}
    arriving, own, tunnelled = [], [], []
    # A flow between two routers goes before its source's flow to anywhere.
    for pin in sorted(lanes, key=lambda pin: not (pin.flow.sources and pin.flow.targets)):
        onwards, slot = steer(pin, to_internet=not pin.flow.targets), slots.get(pin.gateway or "")
        if pin.far_end is None:
            for _, flow in _matches(pin):
                arriving += [
                    *(flow + kind + steer(pin, to_internet=False) for kind in to_a_router),
                    flow + onwards,
                ]
        elif slot and exits[slot].way is not ExitWay.FOREST:
            # Forwarding takes one off the TTL, and sending does not.
            outer = nft.addressed_to(ip_network(router_address(exits[slot].gateway))) + is_tunnelled
            tunnelled.append(outer + nft.set_ttl(6, pin.ttl - 1) + steer(pin, to_internet=False))
        else:
            is_bound = nft.has_connection_mark(slot_mark(slot), MASK) if slot else b""
            for version, flow in _matches(pin):
                arriving.append(from_outside + flow + is_bound + nft.set_ttl(version, pin.ttl) + onwards)
                own.append(flow + is_bound + nft.set_ttl(version, pin.ttl - 1) + onwards)
    relayed = (flow for pin in broken if pin.far_end is None for _, flow in _matches(pin))
    arriving += (flow + is_beat + nft.drop() for flow in relayed)
    return PinRules(tuple(arriving), tuple(own), tuple(tunnelled))


class Pins:
    """Finds out, by beats, which pinned paths work."""

    def __init__(self) -> None:
        self._sockets: dict[str, socket.socket] = {}
        self._heard_at: dict[str, float] = {}
        self._arrived_at: dict[str, float] = {}
        """When each far end last said that it hears us."""

    def close(self) -> None:
        for opened in self._sockets.values():
            opened.close()

    def update(self, lanes: Mapping[Pin, int], now: float) -> dict[Pin, int]:
        """Call about once a second, with the pins whose neighbour is alive. Returns those in use."""
        self._listen(now)
        for pin, lane in lanes.items():
            self._beat(pin, lane, now)
        return {
            pin: lane
            for pin, lane in lanes.items()
            if pin.far_end is None or _is_recent(self._arrived_at, pin.far_end, now)
        }

    def _beat(self, pin: Pin, lane: int, now: float) -> None:
        if pin.near_end is None or pin.far_end is None:
            return
        self._heard_at.setdefault(pin.far_end, -SILENCE_S)
        with suppress(OSError):  # a beat that cannot be sent is one that does not arrive
            sender = self._sockets.get(pin.near_end) or self._open(pin.near_end)
            sender.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, lane_mark(lane, to_internet=False))
            if sender.family == socket.AF_INET6:
                sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, pin.ttl - 1)
            else:
                sender.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, pin.ttl - 1)
            heard = _is_recent(self._heard_at, pin.far_end, now)
            sender.sendto(_HEARD if heard else _UNHEARD, (pin.far_end.encode(), BEAT_PORT))

    def _open(self, address: str) -> socket.socket:
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        opened = socket.socket(family, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        try:
            # Network control, so that a full link does not make its own path look dead.
            if family == socket.AF_INET6:
                opened.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, 0xC0)
            else:
                opened.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, 0xC0)
            opened.bind((address.encode(), BEAT_PORT))
        except OSError:
            opened.close()
            raise
        self._sockets[address] = opened
        return opened

    def _listen(self, now: float) -> None:
        for opened in self._sockets.values():
            with suppress(OSError):
                for _ in range(MOST_BEATS_AT_ONCE):
                    beat, (far_end, *_) = opened.recvfrom(1)
                    if far_end in self._heard_at:
                        self._heard_at[far_end] = now
                        if beat == _HEARD:
                            self._arrived_at[far_end] = now


def _is_recent(times: Mapping[str, float], far_end: str, now: float) -> bool:
    return far_end in times and now - times[far_end] < SILENCE_S
