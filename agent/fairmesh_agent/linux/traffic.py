"""Measuring the traffic of each link, and that of this router and its clients without transit. No I/O.

Interface counters cannot tell these apart when parent and children share a radio, so the kernel counts
for us in nftables. With the mesh interfaces, the tunnel and the uplink as the outside, a packet is our own if
it crosses between inside and outside, and transit if it comes from outside and goes back out.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from ipaddress import ip_network

from fairmesh_agent.linux import marks, tunnel
from fairmesh_agent.linux.fib import EVERYWHERE
from fairmesh_agent.linux.nft import rules as nft
from fairmesh_agent.linux.nft.table import Chain, Content, Counter, Hook
from fairmesh_agent.linux.site import Site
from fairmesh_agent.protocol.base.effects import NextHop
from fairmesh_agent.protocol.base.prefixes import ROUTER_ADDRESSES
from fairmesh_agent.protocol.base.settings import LinkTraffic, Traffic

OWN, UPLINK, STALE = "own_traffic", "uplink_traffic", "stale_traffic"
# What never leaves a link: our own protocol, neighbour discovery, and other routing daemons.
LINK_SCOPED = tuple(map(ip_network, ("fe00::/7", "224.0.0.0/3")))

Neighbours = Mapping[NextHop, bytes | None]
"""With the MAC address, where the link has such and it is known."""


class TrafficMeter:
    def __init__(
        self, site: Site, neighbours: Neighbours, tracks_connections: bool, counts_replies: bool
    ) -> None:
        """Replies on the uplink are counted only on demand, since it costs each of them several rules."""
        self._neighbours: dict[str, dict[NextHop, str | None]] = defaultdict(dict)
        """By interface, each with the counter of what it sends us."""
        self._sent = {name: f"sent_{link.index}" for name, link in site.mesh_links.items()}
        self._site = site
        self._replies = {
            (name, v): f"replies{v}_{n}" for n, name in enumerate(site.uplinks) for v in EVERYWHERE
        }
        received = []
        for name, link in site.mesh_links.items():
            here = {hop: mac for hop, mac in neighbours.items() if hop.interface == name}
            for hop, mac in here.items():
                # Frames of other stations are no sign that this neighbour is alive.
                counter = f"received_{link.index}_{(mac or b'').hex()}" if mac or len(here) == 1 else None
                self._neighbours[name][hop] = counter
                if counter:
                    sender = nft.arrives_on(name) + (nft.sent_by(mac) if mac else b"")
                    received.append(sender + nft.count(counter) + nft.goto("from_outside"))
            received.append(nft.arrives_on(name) + nft.goto("from_outside"))
        self.content = self._chains(received, tracks_connections, counts_replies and tracks_connections)

    def traffic(self, rates_mbps: Mapping[str, float], parent: object) -> Traffic:
        links = {}
        for name, neighbours in self._neighbours.items():
            received = {hop: rates_mbps.get(counter or "", 0.0) for hop, counter in neighbours.items()}
            sent_mbps, is_shared = rates_mbps.get(self._sent[name], 0.0), len(neighbours) > 1
            # Most traffic is answered, and what is not most likely goes to the parent.
            busy = [hop for hop in neighbours if received[hop] or hop == parent or not is_shared]
            for hop in busy:
                if sent_mbps or received[hop]:
                    links[hop] = LinkTraffic(received[hop], sent_mbps / len(busy), is_shared)
        return Traffic(rates_mbps.get(OWN, 0.0), links, rates_mbps.get(UPLINK, 0.0))

    def replying_uplinks(self, rates_mbps: Mapping[str, float]) -> list[tuple[str, int]]:
        """Each uplink and family by which answers have come from beyond the modem."""
        return [line for line, counter in self._replies.items() if counter in rates_mbps]

    def _chains(self, received: list[bytes], tracks_connections: bool, counts_replies: bool) -> Content:
        uplinks, own, done = self._site.uplinks, nft.count(OWN), nft.accept()
        outer = nft.addressed_to(ROUTER_ADDRESSES) + nft.to_udp_port(tunnel.PORT)
        ways_out = [nft.leaves_on(name) + nft.count(counter) for name, counter in self._sent.items()]
        by_uplink = [nft.leaves_on(name) + nft.count(UPLINK) for name in uplinks]
        link_scoped = [nft.addressed_to(prefix) + done for prefix in LINK_SCOPED]
        ipv6_link_scoped, ipv4_link_scoped = link_scoped
        from_uplink = nft.goto("replies" if counts_replies else "from_outside")
        from_outside = [
            *(nft.arrives_on(name) + nft.count(UPLINK) + from_uplink for name in uplinks),
            *received,
            nft.arrives_on(tunnel.DEVICE) + nft.goto("from_outside"),
        ]
        from_inside = [
            ipv4_link_scoped,
            outer + nft.goto("from_outside"),
            *(way + own + done for way in (*ways_out, *by_uplink, nft.leaves_on(tunnel.DEVICE))),
        ]
        transit = [way + done for way in ways_out]
        transit += (way + (nft.goto("check_nat") if tracks_connections else done) for way in by_uplink)
        counters: Collection[str | None] = [
            *(OWN, UPLINK, STALE, *self._sent.values(), *self._replies.values()),
            *(counter for neighbours in self._neighbours.values() for counter in neighbours.values()),
        ]
        return {name: Counter() for name in counters if name} | {
            "input": Chain([*link_scoped, *from_outside], Hook.INPUT),
            # Our own neighbour discovery seems to have arrived on the interface by which it leaves.
            "leaving": Chain([ipv6_link_scoped, *from_outside, *from_inside], Hook.POSTROUTING),
            "from_outside": Chain([*transit, outer + done, own]),
            "replies": Chain([nft.jump("answers"), nft.goto("from_outside")]),
            "answers": Chain(self._count_replies() if counts_replies else []),
            "check_nat": Chain(_check_nat() if tracks_connections else []),
        }

    def _count_replies(self) -> list[bytes]:
        """A modem that has lost its line still sends errors and resets, and answers for itself."""
        links = (link for name, link in self._site.host.links.items() if name in self._site.uplinks)
        near = [address.network for link in links for address in link.addresses]
        return [
            nft.has_connection_mark(marks.PROBE, marks.MASK) + nft.leave_chain(),
            nft.is_tcp_reset() + nft.leave_chain(),
            *(nft.sent_from(network) + nft.leave_chain() for network in near),
            *(
                nft.arrives_on(name)
                + nft.sent_from(EVERYWHERE[version])
                + nft.is_answer()
                + nft.count(counter)
                for (name, version), counter in self._replies.items()
            ),
        ]


def _check_nat() -> list[bytes]:
    """Pick out connections that were first seen on their way elsewhere. They would never be masqueraded."""
    unmarked = nft.has_connection_mark(0, marks.MASK)
    return [
        nft.has_connection_mark(marks.UNBOUND, marks.MASK) + nft.accept(),
        unmarked + nft.is_old_and_untranslated() + nft.set_connection_mark(marks.STALE, marks.MASK),
        unmarked + nft.set_connection_mark(marks.UNBOUND, marks.MASK),
        nft.has_connection_mark(marks.STALE, marks.MASK) + nft.count(STALE),
    ]
