"""Who is heard in a slot, when every sender's power adds up at every receiver."""

from collections import Counter

import numpy as np

from fairmesh.network import Network
from fairmesh.network.geometry import distances_m
from fairmesh_lab.replay.documents import RadioSettings, SlotSchedule
from fairmesh_lab.replay.result import TOLERANCE


class Air:
    def __init__(self, network: Network, settings: RadioSettings, plan: SlotSchedule) -> None:
        nodes = network.nodes_by_id()
        self._index = {name: place for place, name in enumerate(nodes)}
        self._parents, self._threshold = plan.parents, settings.sinr_threshold
        sent_mw = [
            (node.tx_power_mw or settings.tx_power_mw) * plan.power_fraction.get(name, 0)
            for name, node in nodes.items()
        ]
        loss = np.maximum(distances_m(network), 1) ** settings.path_loss_exponent
        self._heard_mw = np.array(sent_mw)[:, None] / loss
        self._noise_mw = [node.noise_mw or settings.noise_mw for node in nodes.values()]

    def losses(self, senders: list[str]) -> dict[str, str]:
        """The senders whose parents cannot decode them, and why. One with nothing to send sends padding."""
        radios_in_use = Counter(end for sender in senders for end in (sender, self._parents[sender]))
        lost = {}
        for sender in senders:
            parent = self._parents[sender]
            if busy := [end for end in (sender, parent) if radios_in_use[end] > 1]:
                lost[sender] = f"{busy[0]} is in two links at once"
            elif (sinr := self._sinr(sender, parent, senders)) < self._threshold * (1 - TOLERANCE):
                lost[sender] = f"its SINR is {sinr:.6g}, below {self._threshold:g}"
        return lost

    def _sinr(self, sender: str, receiver: str, senders: list[str]) -> float:
        heard_mw = self._heard_mw[:, self._index[receiver]]
        interference_mw = heard_mw[[self._index[other] for other in senders if other != sender]].sum()
        return float(
            heard_mw[self._index[sender]] / (self._noise_mw[self._index[receiver]] + interference_mw)
        )
