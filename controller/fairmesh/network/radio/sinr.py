"""The terms of the SINR model: from the `slots` settings where they are given, else from the radio."""

from functools import cache
from typing import Protocol

import numpy as np

from fairmesh.network.model import Network
from fairmesh.network.radio.coverage import coverage
from fairmesh.network.radio.description import radio_of


class SinrSettings(Protocol):
    @property
    def model_fields_set(self) -> set[str]: ...
    @property
    def tx_power_mw(self) -> float: ...
    @property
    def noise_mw(self) -> float: ...
    @property
    def path_loss_exponent(self) -> float: ...
    @property
    def sinr_threshold(self) -> float: ...


class SinrTerms:
    """Nodes are in file order. A better antenna counts as more power when sending, and as less noise."""

    def __init__(self, network: Network, settings: SinrSettings) -> None:
        nodes, radio = [node.properties for node in network.nodes], radio_of(network)
        power_mw, noise_mw, gain = settings.tx_power_mw, settings.noise_mw, np.ones(len(nodes))
        self.path_loss_exponent = settings.path_loss_exponent
        self._threshold, self._radio_snr_db = settings.sinr_threshold, None
        if radio:
            given = settings.model_fields_set
            if "tx_power_mw" not in given:
                power_mw = _ratio(radio.signal_at_1m_dbm)
            if "noise_mw" not in given:
                noise_mw = _ratio(radio.noise_dbm)
            if "path_loss_exponent" not in given:
                self.path_loss_exponent = radio.path_loss_exponent
            if "sinr_threshold" not in given:
                self._radio_snr_db = coverage(network, radio).signal_dbm - radio.noise_dbm
                self._needed_db = cache(radio.sinr_db)
            for index, node in enumerate(nodes):
                if node.antenna_gain_dbi is not None:
                    gain[index] = _ratio(node.antenna_gain_dbi - radio.antenna_gain_dbi)
        both = list(zip(nodes, gain, strict=True))
        self.tx_power_mw = np.array([node.tx_power_mw or power_mw * own for node, own in both])
        self.noise_mw = np.array([node.noise_mw or noise_mw / own for node, own in both])

    def threshold(self, sender: int, receiver: int, rate_mbps: float) -> float:
        """A listed link that is better than the radio predicts stands, but bears no interference."""
        if self._radio_snr_db is None:
            return self._threshold
        return _ratio(min(self._needed_db(rate_mbps), self._radio_snr_db[sender, receiver]))


def _ratio(decibels: float) -> float:
    return float(10 ** (decibels / 10))
