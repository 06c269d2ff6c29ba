"""`fairmesh generate`: a seeded mesh to try things on."""

from importlib import import_module
from pathlib import Path
from typing import Any

import click

from fairmesh.cli.inputs import Rate
from fairmesh.cli.output import emit, output_option
from fairmesh.network.files import network_text
from fairmesh.network.model import PLANNER_NAMES

MOST_ROUTERS = 100_000


@click.command("generate")
@click.argument("topology", type=click.Choice(["grid", "hexagonal", "random"]), default="grid")
@click.option(
    "-n",
    "--routers",
    type=click.IntRange(1, MOST_ROUTERS),
    metavar="N",
    help="Size of the mesh.  [default: 25, or that of the planner's paper]",
)
@click.option(
    "--gateways",
    type=click.IntRange(min=0),
    metavar="N",
    help="How many routers have an uplink.  [default: one in 16]",
)
@click.option("--capacity-mbps", type=Rate(), help="Capacity of every link.  [default: 24]")
@click.option("--uplink-mbps", type=Rate(), help="Capacity of every uplink.  [default: unlimited]")
@click.option("--seed", type=click.IntRange(min=0), metavar="N", default=0, help="Same seed, same mesh.")
@click.option(
    "--for",
    "planner",
    type=click.Choice(PLANNER_NAMES),
    help="Make a problem for this planner, with its clients, flows or radios.",
)
@output_option("Write the network here, not to standard output.")
def command(
    topology: Any, routers: int | None, seed: int, planner: str | None, output: Path | None, **flags: Any
) -> None:
    """Generate a mesh in one of the papers' topologies."""
    from fairmesh.network.generators import generate_mesh, refit

    size = {} if routers is None else {"routers": routers}
    given = {name: value for name, value in flags.items() if value is not None}
    if planner:
        generate = import_module(f"fairmesh.planners.{planner}.generate").generate
        network = refit(generate(topology, seed=seed, **size), seed=seed, **given)
    else:
        network = generate_mesh(topology, seed=seed, **size, **given)
    emit(network_text(network), output)
