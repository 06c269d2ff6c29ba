"""Measuring the traffic of this router and its clients, without transit.

Interface counters cannot tell the two apart when parent and children share a radio, so the kernel counts
for us in nftables. With the mesh interfaces and the uplink as the outside, a packet is our own if it crosses
between inside and outside, and transit if it comes from outside and goes back out.
"""

from collections.abc import Collection
from ipaddress import ip_network

from fairmesh_agent.linux import nftables as nft
from fairmesh_agent.protocol.base.settings import Traffic

TABLE = "fairmesh"
UP, DOWN, PARENT_LINK = "own_up", "own_down", "parent_link"
# What never leaves a link: our own protocol, neighbour discovery, and other routing daemons.
LINK_SCOPED = tuple(map(ip_network, ("fe80::/10", "ff00::/8", "224.0.0.0/4", "255.255.255.255/32")))


class TrafficMeter:
    def __init__(self, now: float) -> None:
        self.problem: str | None = None
        self._table: nft.Table | None = None
        self._counting: tuple[frozenset[int], int | None] | None = None
        self._counted_bytes = dict.fromkeys((UP, DOWN, PARENT_LINK), 0)
        self._sampled_at = now
        try:
            self._table = table = nft.Table(TABLE)
            changes = [
                *map(table.new_counter, self._counted_bytes),
                *map(table.new_chain, ("sort", "arrived")),
            ]
            for hook in (nft.Hook.INPUT, nft.Hook.FORWARD, nft.Hook.OUTPUT):
                changes.append(table.new_chain(hook.name.lower(), hook))
                changes += table.set_rules(hook.name.lower(), [nft.jump("sort")])
            table.commit(changes)
        except OSError as error:
            self._give_up(error)

    def close(self) -> None:
        if self._table is not None:
            self._table.close()
            self._table = None

    def sample(self, outside_indexes: Collection[int], parent_index: int | None, now: float) -> Traffic:
        """The rates since the last sample. From here on, packets are sorted by the interfaces given."""
        if self._table is None:
            return Traffic(parent_link_busy=True)  # not knowing, rather probe quickly than recover slowly
        try:
            counted = self._table.read_counted_bytes()
            if self._counting != (counting := (frozenset(outside_indexes), parent_index)):
                self._counting = counting
                self._sort_by(self._table, outside_indexes, parent_index)
        except OSError as error:
            self._give_up(error)
            return Traffic(parent_link_busy=True)
        elapsed_s = max(now - self._sampled_at, 1e-3)
        mbps = {name: max(counted[name] - n, 0) * 8e-6 / elapsed_s for name, n in self._counted_bytes.items()}
        self._counted_bytes, self._sampled_at = counted, now
        return Traffic(mbps[UP], mbps[DOWN], parent_link_busy=mbps[PARENT_LINK] > 0)

    @staticmethod
    def _sort_by(table: nft.Table, outside: Collection[int], parent: int | None) -> None:
        sort = [nft.addressed_to(prefix) + nft.leave_chain() for prefix in LINK_SCOPED]
        if parent is not None:
            sort += [crosses(parent) + nft.count(PARENT_LINK) for crosses in (nft.arrives_on, nft.leaves_on)]
        sort += [nft.arrives_on(index) + nft.goto("arrived") for index in outside]
        sort += [nft.leaves_on(index) + nft.count(UP) for index in outside]
        arrived = [*(nft.leaves_on(index) + nft.leave_chain() for index in outside), nft.count(DOWN)]
        table.commit(table.set_rules("sort", sort) + table.set_rules("arrived", arrived))

    def _give_up(self, error: OSError) -> None:
        self.close()
        self.problem = (
            f"traffic cannot be measured ({error.strerror}): that takes nftables and Linux 5.12; "
            "set demand_mbps instead"
        )
