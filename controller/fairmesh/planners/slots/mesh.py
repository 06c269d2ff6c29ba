"""The problem as arrays: nodes in file order, and the usable links in order of their senders."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fairmesh.errors import InputError
from fairmesh.network.geometry import distances_m
from fairmesh.network.model import Network
from fairmesh.network.names import router_names
from fairmesh.network.radio.sinr import SinrTerms
from fairmesh.planners.slots.settings import SlotsSettings, fixed_parents

Floats = NDArray[np.float64]
Indexes = NDArray[np.intp]
Flags = NDArray[np.bool_]
Records = NDArray[Any]

NO_PARENT = NO_LINK = -1
# A link that is exactly in range must not be lost to rounding. Plans are held to 1e-6.
_THRESHOLD_SLACK = 9e-7
_MOST_SNR = 1e30


@dataclass(frozen=True, eq=False)
class Mesh:
    names: list[str]
    labels: list[str]
    demand_mbps: Floats
    uplink_mbps: Floats
    """0 where no gateway may go."""
    marked: Flags
    is_site: Flags
    """The nodes that are gateways or may become one."""
    gateway_count: int
    slots: int
    snr: Floats
    """[receiver, sender]: signal over noise at full power, whether the two are linked or not."""
    sender: Indexes
    receiver: Indexes
    rate_mbps: Floats
    least_power: Floats
    """By link, the power fraction that it needs in a slot of its own."""

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def link_count(self) -> int:
        return len(self.sender)

    @cached_property
    def busiest(self) -> Indexes:
        """The nodes that have demand: the highest first, and ties in file order."""
        return np.argsort(-self.demand_mbps, kind="stable")[: np.count_nonzero(self.demand_mbps)]

    @cached_property
    def least_level(self) -> float:
        """Below the service level of any plan: one slot, or one uplink, carries all demand twice at this."""
        capacities = np.concatenate([self.rate_mbps / self.slots, self.uplink_mbps])
        finite = capacities[(capacities > 0) & np.isfinite(capacities)]
        return float((finite.min() if len(finite) else 1.0) / self.demand_mbps.sum() / 2)

    @cached_property
    def first_link(self) -> Indexes:
        """Node i sends on the links from `first_link[i]` up to `first_link[i + 1]`."""
        return np.searchsorted(self.sender, np.arange(self.size + 1))

    def links_from(self, node: int) -> range:
        return range(self.first_link[node], self.first_link[node + 1])

    def links_into(self, node: int) -> list[int]:
        return list(np.flatnonzero(self.receiver == node))

    def links_between(self, senders: Indexes, receivers: Indexes) -> Indexes:
        return np.searchsorted(self.sender * self.size + self.receiver, senders * self.size + receivers)

    def least_by_sender(self, by_link: Floats) -> Floats:
        """By node, the least value among its links; infinite without any."""
        least = np.full(self.size, np.inf)
        np.minimum.at(least, self.sender, by_link)
        return least

    def graph(self, length: Floats) -> csr_array:
        """For scipy's graph routines. A link of infinite length is left out; one of length 0 is kept."""
        kept = np.isfinite(length)
        ends = self.sender[kept].astype(np.int32), self.receiver[kept].astype(np.int32)
        return csr_array((length[kept], ends), shape=(self.size, self.size))

    def per_rate(self, by_link: Floats | float) -> Floats:
        """Divided by each link's rate; infinite for a link that carries nothing."""
        time = np.full(self.link_count, np.inf)
        np.divide(by_link, self.rate_mbps, out=time, where=self.rate_mbps > 0)
        return time

    def with_links(self, kept: Flags) -> "Mesh":
        return replace(
            self,
            sender=self.sender[kept],
            receiver=self.receiver[kept],
            rate_mbps=self.rate_mbps[kept],
            least_power=self.least_power[kept],
        )

    def with_gateways(self, gateways: Indexes) -> "Mesh":
        """The smaller problem in which the gateways are settled."""
        marked = np.isin(np.arange(self.size), gateways)
        return replace(self, marked=marked).with_links(~marked[self.sender])


def build_mesh(network: Network, settings: SlotsSettings) -> Mesh:
    nodes = [node.properties for node in network.nodes]
    names = [node.id for node in network.nodes]
    terms = SinrTerms(network, settings)
    snr = _snr(network, terms)

    rate_mbps = np.full_like(snr, np.nan if network.links else settings.rate_mbps)
    threshold = np.full_like(snr, settings.sinr_threshold)
    index = {name: place for place, name in enumerate(names)}
    for (source, target), link in network.arcs().items():
        if not link.properties.is_dead:
            pair, own_mbps = (index[source], index[target]), link.properties.capacity_mbps
            rate_mbps[pair] = settings.rate_mbps if own_mbps is None else own_mbps
            threshold[pair] = terms.threshold(*pair, rate_mbps[pair])
    threshold *= 1 - _THRESHOLD_SLACK

    marked = np.array([node.gateway for node in nodes])
    is_site = marked | np.array([node.backhaul_site for node in nodes])
    usable = (threshold <= snr.T) & ~np.isnan(rate_mbps) & ~marked[:, None]
    for router, parent in fixed_parents(network, settings).items():
        usable[index[router]] &= np.arange(len(names)) == index[parent]
        is_site[index[router]] = False
    sender, receiver = np.nonzero(usable)
    return Mesh(
        names=names,
        labels=list(router_names(network).values()),
        demand_mbps=np.array([node.total_demand_mbps for node in nodes], dtype=np.float64),
        uplink_mbps=np.where(is_site, [node.uplink_limit_mbps for node in nodes], 0.0),
        marked=marked,
        is_site=is_site,
        gateway_count=_gateway_count(settings, marked, is_site),
        slots=settings.slots,
        snr=snr,
        sender=sender,
        receiver=receiver,
        rate_mbps=rate_mbps[sender, receiver],
        least_power=threshold[sender, receiver] / snr[receiver, sender],
    )


def _snr(network: Network, terms: SinrTerms) -> Floats:
    power_mw, noise_mw = terms.tx_power_mw, terms.noise_mw
    if (loudest_mw := float(power_mw.max())) > _MOST_SNR * (quietest_mw := float(noise_mw.min())):
        raise InputError(
            f"tx_power_mw and noise_mw are too far apart: {loudest_mw:g} against {quietest_mw:g}"
        )
    snr: Floats = (
        np.maximum(distances_m(network), 1.0) ** -terms.path_loss_exponent * power_mw / noise_mw[:, None]
    )
    np.fill_diagonal(snr, 0.0)
    return snr


def _gateway_count(settings: SlotsSettings, marked: Flags, is_site: Flags) -> int:
    count = settings.gateways or max(1, int(marked.sum()))
    wanted = f"properties.slots.gateways is {count}, but"
    if count < marked.sum():
        raise InputError(f"{wanted} {marked.sum()} nodes are marked as gateways")
    if count > len(marked):
        raise InputError(f"{wanted} there are {len(marked)} nodes")
    if count > is_site.sum():
        barred = "backhaul_site: false" + (" or a given route" if settings.routes == "given" else "")
        raise InputError(f"{wanted} only {is_site.sum()} of the nodes may be one: the others have {barred}")
    return count
