"""What commands read: a network in any format, and a saved plan."""

import functools
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

import click

from fairmesh.cli.output import note, refuse_overwriting
from fairmesh.network import Network, load_network
from fairmesh.network.importers import Format

input_file = click.Path(readable=False, allow_dash=True, path_type=Path)


class Rate(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    name = "Mbit/s"

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return "RATE"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        rate = float(click.FLOAT.convert(value, param, ctx))
        if not 0 <= rate < math.inf:
            self.fail(f"{value} is not a rate of 0 Mbit/s or more.", param, ctx)
        return rate


def radio_description(text: str) -> Any:
    try:
        return json.loads(text) if text.lstrip().startswith("{") else text
    except ValueError as error:
        raise ValueError(f"this is not valid JSON: {error}") from error


_IMPORT_FLAGS: dict[str, Callable[[Any], Any]] = {
    "gateways": click.option(
        "--gateway",
        "gateways",
        multiple=True,
        metavar="NAME",
        help="Make this router a gateway: an id, label or address. Repeat it, or list several with commas.",
    ),
    "demand_mbps": click.option("--demand-mbps", type=Rate(), help="Demand of routers that have none."),
    "capacity_mbps": click.option(
        "--capacity-mbps", type=Rate(), help="Rate of links that have none, before any reported loss."
    ),
    "uplink_mbps": click.option("--uplink-mbps", type=Rate(), help="Capacity of uplinks that have none."),
    "channel": click.option("--channel", metavar="N", help="The channel that radio links without one share."),
    "links": click.option(
        "--links",
        type=input_file,
        multiple=True,
        metavar="FILE",
        help="A further file: a link table, graph.json, or another router's dump. Repeat it for more.",
    ),
    "radio": click.option(
        "--radio",
        type=radio_description,
        metavar="PRESET|JSON",
        help="The radio on every roof, from which links are derived: omni-5ghz, omni-2.4ghz or dish-5ghz.",
    ),
    "terrain": click.option(
        "--terrain",
        type=click.Path(readable=False, path_type=Path),
        metavar="FILE",
        help="Heights, as GeoTIFF or SRTM .hgt. Derived links then need a clear Fresnel zone.",
    ),
    "keep_inactive": click.option(
        "--keep-inactive", is_flag=True, help="Keep offline and planned routers and links."
    ),
    "graph": click.option(
        "--graph", type=int, metavar="N", help="Which graph of a NetworkCollection, from 1."
    ),
    "format": click.option(
        "--format",
        type=click.Choice(get_args(Format)),
        metavar="NAME",
        help=f"Detected unless given: {', '.join(get_args(Format))}.",
    ),
    "encoding": click.option(
        "--encoding", metavar="NAME", help="Code page of a file that is not Unicode, as cp1252."
    ),
    "decimal": click.option(
        "--decimal", type=click.Choice(["point", "comma"]), help="How to read 1,234 and 1.234 in CSV."
    ),
}


skip_unreachable_option = click.option(
    "--skip-unreachable",
    is_flag=True,
    help="Plan for the rest if some routers are unplaced or out of reach, and name who is left out.",
)


def import_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the import flags to a command, whose function then receives them as `import_flags`."""

    @functools.wraps(function)
    def with_flags(*args: Any, **given: Any) -> Any:
        flags = {name: given.pop(name) for name in _IMPORT_FLAGS}
        return function(*args, import_flags=flags, **given)

    for option in reversed(_IMPORT_FLAGS.values()):
        with_flags = option(with_flags)
    return with_flags


def load_with_notes(path: Path, import_flags: dict[str, Any]) -> Network:
    refuse_overwriting(path, *import_flags["links"], import_flags["terrain"])
    return load_network(path, **import_flags, on_note=note)


def network_argument(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add NETWORK and the import flags to a command, whose function then receives `network`, loaded."""

    @click.argument("network", type=input_file)
    @import_options
    @functools.wraps(function)
    def with_network(*args: Any, network: Path, import_flags: dict[str, Any], **others: Any) -> Any:
        return function(*args, network=load_with_notes(network, import_flags), **others)

    return with_network
