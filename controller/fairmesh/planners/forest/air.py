"""The air-time model as sparse matrices, with a row for each arc and a column for each radio."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fairmesh.network.airtime import AirTime, Radio
from fairmesh.network.model import Link, Network

NO_RADIO = 0
NO_GROUP = 0


@dataclass(frozen=True, eq=False)
class Air:
    radios: dict[Radio, int]
    ends: NDArray[np.int64]
    """The radios at each arc's tail and head."""
    shares: csr_array
    least_shares: csr_array
    group: NDArray[np.int64]
    """By radio. Where channels are to be chosen, a router's group has a radio for each that it could take."""
    group_size: NDArray[np.int64]
    """By group, how many of its radios a forest may use."""

    @classmethod
    def of(cls, network: Network, links: Sequence[Link | None]) -> "Air":
        """`links` lead from child to parent, and None is an uplink. Traffic is downloads: parents send."""
        model = AirTime(network)
        downwards = [link.reversed() if link and model.ends(link) else None for link in links]
        radios: dict[Radio, int] = {}
        ends = np.full((len(links), 2), NO_RADIO)
        for arc, link in enumerate(downwards):
            for radio in reversed(model.ends(link)) if link else ():
                at_head = link is not None and radio.router == link.source
                ends[arc, int(at_head)] = radios.setdefault(radio, len(radios) + 1)

        def matrix(shares_of: Callable[[Link], dict[Radio, float]]) -> csr_array:
            columns, shares = [np.empty(0, np.int32)], [np.empty(0)]
            for link in downwards:
                row = shares_of(link) if link else {}
                columns.append(np.array([radios.get(radio, NO_RADIO) for radio in row], dtype=np.int32))
                shares.append(np.fromiter(row.values(), np.float64) * (columns[-1] != NO_RADIO))
            entries = np.concatenate(shares), np.concatenate(columns), np.cumsum(list(map(len, columns)))
            result = csr_array(entries, shape=(len(links), len(radios) + 1))
            result.eliminate_zeros()
            return result

        groups = np.full(len(radios) + 1, NO_GROUP), np.array([len(radios) + 1])
        return cls(radios, ends, matrix(model.shares), matrix(model.least_shares), *groups)

    @property
    def has_groups(self) -> bool:
        return len(self.group_size) > 1


def row_of(matrix: csr_array, row: int) -> Iterator[tuple[int, float]]:
    entries = slice(*matrix.indptr[row : row + 2])
    return zip(matrix.indices[entries].tolist(), matrix.data[entries].tolist(), strict=True)
