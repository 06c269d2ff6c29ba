"""`fairmesh export`: the live network as a file."""

from pathlib import Path

import click

from fairmesh.cli.output import emit, output_option, warn
from fairmesh.cli.remote import controller_option, reading_from
from fairmesh.network import Network
from fairmesh.network.files import network_text


@click.command("export")
@click.option("--sites", is_flag=True, help="Keep the nodes of the controller's file that do not report.")
@output_option("Write this file, not standard output.")
@controller_option
def command(sites: bool, output: Path | None, url: str) -> None:
    """Write the live network as a NetJSON NetworkGraph.

    Every planner reads it, and so does OpenWISP.
    """
    with reading_from(url) as client:
        network = Network.model_validate(client.get(f"network?sites={str(sites).lower()}"))
    if not network.nodes:
        warn("no router reports to this controller")
    emit(network_text(network), output)
