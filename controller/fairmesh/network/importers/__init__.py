"""Other tools' files. Each reader writes down what its file says, as a `Survey`; `cleaning` judges it.

Formats whose authors choose their own attribute names come to a survey by way of `tables`.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

Format = Literal[
    "fairmesh",
    "netjson",
    "meshviewer",
    "nodelist",
    "nodes-graph",
    "openwifimap",
    "olsr-jsoninfo",
    "olsr-txtinfo",
    "olsr-dot",
    "batadv-vis",
    "bmx6",
    "babeld",
    "aredn",
    "terragraph",
    "cnml",
    "csv",
    "xlsx",
    "geojson",
    "kml",
    "graphml",
    "gml",
    "node-link",
    "meshnet-lab",
    "json-list",
]


@dataclass(frozen=True)
class Reading:
    """How to read a file: the arguments of `load_network` that readers need."""

    format: Format | None
    encoding: str | None
    decimal: Literal["point", "comma"] | None
    more_files: list[Path]
    graph: int | None
    keep_inactive: bool
    demand_mbps: float | None
    capacity_mbps: float | None
