"""Who is heard in a slot, when every sender's power adds up at every receiver."""

from collections import Counter

import numpy as np

from fairmesh.network import Network
from fairmesh.network.geometry import distances_m
from fairmesh.network.radio.sinr import SinrTerms
from fairmesh_lab.replay.documents import RadioSettings, SlotSchedule, rate_of
from fairmesh_lab.replay.result import TOLERANCE


class Air:
    def __init__(self, network: Network, settings: RadioSettings, plan: SlotSchedule) -> None:
        terms, arcs = SinrTerms(network, settings), network.arcs()
        self._index = index = {node.id: place for place, node in enumerate(network.nodes)}
        self._parents = plan.parents
        self._thresholds = {
            name: terms.threshold(
                index[name], index[parent], rate_of(arcs.get((name, parent)), settings.rate_mbps)
            )
            for name, parent in plan.parents.items()
        }
        sent_mw = terms.tx_power_mw * [plan.power_fraction.get(name, 0) for name in index]
        self._heard_mw = sent_mw[:, None] / np.maximum(distances_m(network), 1) ** terms.path_loss_exponent
        self._noise_mw = terms.noise_mw

    def losses(self, senders: list[str]) -> dict[str, str]:
        """The senders whose parents cannot decode them, and why. One with nothing to send sends padding."""
        radios_in_use = Counter(end for sender in senders for end in (sender, self._parents[sender]))
        lost = {}
        for sender in senders:
            parent = self._parents[sender]
            if busy := [end for end in (sender, parent) if radios_in_use[end] > 1]:
                lost[sender] = f"{busy[0]} is in two links at once"
            elif (sinr := self._sinr(sender, parent, senders)) < self._thresholds[sender] * (1 - TOLERANCE):
                lost[sender] = f"its SINR is {sinr:.6g}, below {self._thresholds[sender]:g}"
        return lost

    def _sinr(self, sender: str, receiver: str, senders: list[str]) -> float:
        heard_mw = self._heard_mw[:, self._index[receiver]]
        interference_mw = heard_mw[[self._index[other] for other in senders if other != sender]].sum()
        return float(
            heard_mw[self._index[sender]] / (self._noise_mw[self._index[receiver]] + interference_mw)
        )
