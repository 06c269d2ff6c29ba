"""`fairmesh-lab export`: a network for another emulator."""

from pathlib import Path

import click

from fairmesh.cli.inputs import network_argument
from fairmesh.cli.output import emit, note, output_option, refuse_overwriting, warn
from fairmesh.network import Network
from fairmesh.text import counted, some_of
from fairmesh_lab.cli.labs import Finite


@click.group("export")
def command() -> None:
    """Write a network as a lab for another emulator."""


@command.command()
@output_option("Write the topology here, and not to standard output. Its name should end in .clab.yml.")
@click.option("--name", default="fairmesh", show_default=True, help="The lab's name.")
@click.option("--image", default="fairmesh-agent", show_default=True, help="The image of every container.")
@click.option(
    "--scale",
    type=Finite(1, 1e9),
    default=1.0,
    metavar="FACTOR",
    help="Divide all rates and demands by this.",
)
@network_argument
def containerlab(network: Network, output: Path | None, name: str, image: str, scale: float) -> None:
    """Write a containerlab topology: a container for each router, and one for the Internet."""
    from fairmesh_lab.containerlab import container_names, topology_file

    refuse_overwriting()
    emit(topology_file(network, name=name, image=image, scale=scale), output)
    renamed = [f"{router} is {name}" for router, name in container_names(network).items() if router != name]
    if renamed:
        note(f"{counted(len(renamed), 'id')} cannot name a container: {some_of(renamed)}")
    if not network.gateways:
        warn("the network has no gateway, so no router will get online; --gateway NAME marks one")
