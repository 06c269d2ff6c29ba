"""Reading a network from a file of any known format, and writing our own."""

import json
import math
import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_args

from fairmesh.errors import InputError
from fairmesh.network.defaults import notes_on_gaps, with_channel, with_defaults, with_gateways
from fairmesh.network.importers import Format, Reading
from fairmesh.network.model import Network
from fairmesh.network.names import router_names
from fairmesh.storage import write_whole
from fairmesh.text import counted, some_of


def load_network(
    path: str | Path,
    *,
    gateways: Iterable[str] = (),
    demand_mbps: float | None = None,
    capacity_mbps: float | None = None,
    uplink_mbps: float | None = None,
    channel: int | str | None = None,
    links: str | Path | Iterable[str | Path] | None = None,
    keep_inactive: bool = False,
    graph: int | None = None,
    format: Format | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    radio: str | Mapping[str, Any] | None = None,
    terrain: str | Path | None = None,
    derive_links: bool = True,
    on_note: Callable[[str], None] | None = None,
) -> Network:
    """Our own file as it stands, or another tool's cleaned. The keywords are the flags of `fairmesh import`.

    `on_note` hears of whatever is dropped, merged or assumed. A bad file raises `InputError`.
    `derive_links=False` reads sites for a design, which applies the radio and the terrain itself.
    """
    from fairmesh.network.importers.loading import read_network  # `--help` need not load the readers

    if format not in (None, *get_args(Format)):
        raise InputError(f"unknown format {format!r}: choose from {', '.join(get_args(Format))}")
    rates = {"demand_mbps": demand_mbps, "capacity_mbps": capacity_mbps, "uplink_mbps": uplink_mbps}
    for name, rate in rates.items():
        if rate is not None and not 0 <= rate < math.inf:
            raise InputError(f"{name} must be a rate of 0 or more, not {rate}")

    more = [Path(links)] if isinstance(links, str | os.PathLike) else [*map(Path, links or ())]
    reading = Reading(format, encoding, decimal, more, graph, keep_inactive, demand_mbps, capacity_mbps)
    loaded = read_network(Path(path), reading)
    network = with_gateways(
        loaded.network, [gateways] if isinstance(gateways, str) else gateways, loaded.dropped
    )
    network, filled = with_defaults(network, **rates)
    if derive_links and (radio is not None or terrain is not None or "radio" in network.properties):
        from fairmesh.network.radio.links import apply_radio  # with numpy, which `--help` need not load

        network, derived = apply_radio(network, radio, terrain)
        filled += derived
    if channel is not None:
        network, tuned = with_channel(network, channel)
        filled += tuned
    if on_note:
        # Our own file means what it says, so what it leaves out is no news.
        gaps = (
            _notes_on_mixed_capacities(network)
            if loaded.is_ours
            else notes_on_gaps(network, links_wanted=derive_links)
        )
        for note in [*loaded.notes, *filled, *gaps, *_notes_on_tiny_extent(network)]:
            on_note(note)
    return network


def _notes_on_mixed_capacities(network: Network) -> list[str]:
    """Beside links with a capacity, one without is more often forgotten than unlimited."""
    rates = (
        {"capacity_mbps", "backbone_mbps", "local_mbps"} & link.properties.model_fields_set
        for link in network.links
    )
    name = router_names(network)
    lacking = [
        f"{name[link.source]} – {name[link.target]}"
        for link, given in zip(network.links, rates, strict=True)
        if not given
    ]
    if not 0 < len(lacking) < len(network.links):
        return []
    count = counted(len(lacking), "link")
    return [
        f"assumed unlimited capacity for {count} without one (--capacity-mbps sets it): {some_of(lacking)}"
    ]


def _notes_on_tiny_extent(network: Network) -> list[str]:
    places = {(node.properties.x_m, node.properties.y_m) for node in network.nodes}
    points = [(x, y) for x, y in places if x is not None and y is not None]
    if len(points) < 2 or any(max(axis) - min(axis) >= 1 for axis in zip(*points, strict=True)):
        return []
    return ["all routers stand within a metre: if x_m and y_m are degrees, give them as lng and lat"]


def save_network(network: Network, path: str | Path) -> None:
    write_whole(Path(path), network_text(network))


def network_text(network: Network) -> str:
    """JSON with one node or link a line, which reads and compares well."""
    dump = partial(json.dumps, ensure_ascii=False)
    entries = [
        f' "{key}": [\n' + ",\n".join(f"  {dump(item)}" for item in value) + "\n ]"
        if key in ("nodes", "links") and value
        else f" {dump(key)}: {dump(value)}"
        for key, value in network.to_document().items()
    ]
    return "{\n" + ",\n".join(entries) + "\n}\n"
