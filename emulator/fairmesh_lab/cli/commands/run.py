"""`fairmesh-lab run`: real daemons and real traffic on a network."""

from contextlib import ExitStack
from typing import Any

import click

from fairmesh.cli.inputs import network_argument
from fairmesh.cli.output import json_option, warn
from fairmesh.network import Network
from fairmesh_lab.cli.labs import Finite, keep_option, keep_up, lab_errors_reported

EXIT_OFFLINE = 1


@click.command("run", context_settings={"show_default": True})
@click.option("--daemon", type=click.Choice(["fairmesh", "babeld"]), default="fairmesh", help="What routes.")
@click.option("--traffic", "transport", type=click.Choice(["udp", "tcp"]), default="udp", help="What flows.")
@click.option("--measured-demand", is_flag=True, help="Leave the agents to measure the demands.")
@click.option(
    "--load", type=Finite(0, 1000), default=1.0, metavar="FACTOR", help="Offer this multiple of every demand."
)
@click.option(
    "--scale",
    type=Finite(1, 1e9),
    metavar="FACTOR",
    help="Divide every rate by this. By default, by enough for two cores to carry the traffic.",
)
@click.option(
    "--settle",
    type=Finite(0, 3600),
    default=90.0,
    metavar="SECONDS",
    help="The longest wait for steady routes.",
)
@click.option(
    "--duration", type=Finite(0.1, 3600), default=10.0, metavar="SECONDS", help="How long to measure."
)
@keep_option
@json_option
@network_argument
def command(
    network: Network, settle: float, duration: float, keep: bool, as_json: bool, **choices: Any
) -> None:
    """Run a network in containers, and measure what it carries.

    Each router sends its demand to an Internet host behind the gateways, and receives as much. The lab has
    no link to this machine's network, and leaves nothing behind. Exit status: 0 if every router reached the
    Internet host, 1 if not or if the lab failed, 2 for bad input.
    """
    from fairmesh.report.terminal import print_view
    from fairmesh_lab.cli.stages import Stages
    from fairmesh_lab.lab.experiment import Experiment, Setup, build
    from fairmesh_lab.lab.result import describe

    setup = Setup(**choices)
    with lab_errors_reported(), ExitStack() as stack:
        with Stages() as stages:
            lab = stack.enter_context(build(network, setup, stages))
            experiment = Experiment(lab, setup, stages)
            experiment.start()
            with experiment.traffic() as traffic:
                experiment.settle(settle)
                result = experiment.measure(traffic, duration)
        for warning in result.warnings():
            warn(warning)
        if as_json:
            click.echo(result.model_dump_json(indent=2))
        else:
            click.echo(err=True)
            print_view(describe(result), most_rows=len(result.routers))
        if keep:
            keep_up(lab)
    if not all(router.online for router in result.routers.values()):
        click.get_current_context().exit(EXIT_OFFLINE)
