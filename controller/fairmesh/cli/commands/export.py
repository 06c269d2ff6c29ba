"""`fairmesh export`: a network or a plan, for OpenWISP or a map."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fairmesh.cli.inputs import import_options, input_file, load_with_notes
from fairmesh.cli.output import emit, note, output_option, refuse_overwriting, warn
from fairmesh.cli.remote import controller_option, reading_from
from fairmesh.errors import InputError
from fairmesh.network import Network
from fairmesh.network.files import network_text
from fairmesh.network.model import Location
from fairmesh.network.openwisp import for_openwisp
from fairmesh.text import counted, some_of

if TYPE_CHECKING:
    from fairmesh.planners.common.result import Plan

_MAPS = ("geojson", "kml")


def _location(text: str) -> Location:
    try:
        lat, lng = map(float, text.split(","))
        return Location(lat=lat, lng=lng)
    except ValueError:
        raise ValueError(f"expected a latitude and a longitude, as 45.5,-30.25, not {text!r}") from None


@click.command("export")
@click.option("--plan", "plan_file", type=input_file, help="Show this saved plan, carried out.")
@click.option(
    "--to",
    type=click.Choice(["netjson", *_MAPS]),
    help="What to write.  [default: as the output's name ends, or netjson]",
)
@click.option("--origin", type=_location, metavar="LAT,LNG", help="For a map: where x_m and y_m are 0.")
@click.option("--sites", is_flag=True, help="Keep the nodes of the controller's file that do not report.")
@output_option("Write this file, not standard output.")
@controller_option
@click.argument("network_file", metavar="[NETWORK]", type=input_file, required=False)
@import_options
def command(
    network_file: Path | None,
    import_flags: dict[str, Any],
    plan_file: Path | None,
    to: str | None,
    origin: Location | None,
    sites: bool,
    output: Path | None,
    url: str,
) -> None:
    """Write a network or a plan as NetJSON, GeoJSON or KML.

    Without a NETWORK it is the controller's live one. Every planner reads the NetJSON, and so does OpenWISP.
    The maps open in QGIS and Google Earth.
    """
    from fairmesh.planners.stored import load_plan
    from fairmesh.planners.write_back import planned_network

    ending = output.suffix.lower().lstrip(".") if output else ""
    if ending == "kmz":
        raise InputError(f"cannot write {output}: KMZ is not written, so name it .kml")
    to = to or (ending if ending in _MAPS else "netjson")
    refuse_overwriting(plan_file)
    if network_file and sites:
        raise click.UsageError("--sites is for the live network, so it takes no NETWORK.")
    if not network_file and any(import_flags.values()):
        raise click.UsageError("The flags for reading a file need a NETWORK.")
    network = load_with_notes(network_file, import_flags) if network_file else _live(url, sites)
    plan = load_plan(plan_file) if plan_file else None
    built = planned_network(network, plan) if plan else network
    text = _map(network, built, plan, to, origin) if to in _MAPS else network_text(for_openwisp(built))
    emit(text, output)


def _live(url: str, sites: bool) -> Network:
    with reading_from(url) as client:
        network = Network.model_validate(client.get(f"network?sites={str(sites).lower()}"))
    if not network.nodes:
        warn("no router reports to this controller")
    return network


def _map(network: Network, built: Network, plan: "Plan | None", to: str, origin: Location | None) -> str:
    from fairmesh.report import describe_plan
    from fairmesh.report.gis.features import layers_of
    from fairmesh.report.gis.geojson import render_geojson
    from fairmesh.report.gis.kml import render_kml

    layers = layers_of(built, describe_plan(network, plan) if plan else None, origin)
    if unplaced := [router.name for router in layers.routers if not router.points]:
        count = counted(len(unplaced), "router")
        note(f"listed {count} without a position, and their links, but drew none: {some_of(unplaced)}")
    return render_kml(layers) if to == "kml" else render_geojson(layers)
