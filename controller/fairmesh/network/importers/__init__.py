"""Other tools' files. Each reader writes down what its file says, as a `Survey`; `cleaning` judges it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

Format = Literal[
    "fairmesh",
    "netjson",
    "meshviewer",
    "openwifimap",
    "olsr-jsoninfo",
    "olsr-txtinfo",
    "batadv-vis",
    "bmx6",
    "cnml",
    "csv",
]


@dataclass(frozen=True)
class Reading:
    """How to read a file: the arguments of `load_network` that readers need."""

    format: Format | None
    encoding: str | None
    decimal: Literal["point", "comma"] | None
    links: Path | None
    graph: int | None
    keep_inactive: bool
    demand_mbps: float | None
    capacity_mbps: float | None
