"""`fairmesh-lab run`: real daemons and real traffic on a network."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fairmesh.cli.inputs import input_file, network_argument
from fairmesh.cli.output import OutputFile, emit, json_option, refuse_overwriting, warn
from fairmesh.network import Network
from fairmesh_lab.cli.labs import Finite, keep_option, keep_up, lab_errors_reported

if TYPE_CHECKING:
    from fairmesh_lab.lab.result import RunResult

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
    default=180.0,
    metavar="SECONDS",
    help="The longest wait for steady routes.",
)
@click.option(
    "--duration", type=Finite(0.1, 3600), default=10.0, metavar="SECONDS", help="How long to measure."
)
@click.option("--scenario", "scenario_file", type=input_file, help="Play this file's events, then measure.")
@click.option("--plot", "plot_file", type=OutputFile(), help="Draw service level, bound and moves as SVG.")
@click.option("--controller", is_flag=True, help="Start a broker and a controller too, with its live map.")
@keep_option
@json_option
@network_argument
def command(
    network: Network,
    settle: float,
    duration: float,
    scenario_file: Path | None,
    plot_file: Path | None,
    controller: bool,
    keep: bool,
    as_json: bool,
    **choices: Any,
) -> None:
    """Run a network in containers, and measure what it carries.

    Each router sends its demand to an Internet host behind the gateways, and receives as much. The lab has
    no link to this machine's network, and leaves nothing behind. Exit status: 0 if every router reached the
    Internet host, 1 if not or if the lab failed, 2 for bad input.
    """
    from fairmesh.planners.forest import PLANNER
    from fairmesh_lab.cli.stages import Stages
    from fairmesh_lab.lab.control import HTTP_PORT, ControlPlane
    from fairmesh_lab.lab.experiment import Experiment, Setup, build, scale_for
    from fairmesh_lab.lab.machine import neighbour_table_warning
    from fairmesh_lab.scenario import load_scenario
    from fairmesh_lab.timeline import plot

    if controller and choices["daemon"] != "fairmesh":
        raise click.UsageError("--controller needs fairmesh's agents, not babeld.")
    refuse_overwriting(scenario_file)
    scenario = load_scenario(scenario_file, network) if scenario_file else None
    choices["scale"] = choices["scale"] or scale_for(network, choices["load"], scenario)
    choices["measured_demand"] |= bool(scenario and scenario.measured_demand)
    setup = Setup(**choices)
    if crowded := neighbour_table_warning(len(network.arcs())):
        warn(crowded)
    with lab_errors_reported(), ExitStack() as stack:
        with Stages() as stages:
            lab = stack.enter_context(build(network, setup, stages))
            control = ControlPlane(lab, local_port=HTTP_PORT) if controller else None
            if control:
                stages("Controller", f"the live map is at {control.url}/")
            experiment = Experiment(lab, setup, stages)
            experiment.start()
            with experiment.traffic() as traffic:
                if scenario:
                    experiment.play(scenario, traffic)
                else:
                    experiment.settle(settle)
                result = experiment.measure(traffic, duration)
        _print(result, as_json)
        if plot_file:
            for_flow = PLANNER.settings(network).objective == "flow"
            emit(plot(result.samples, scenario, "total flow" if for_flow else "service level"), plot_file)
        if keep:
            keep_up(lab, control)
    if not all(router.online for router in result.routers.values()):
        click.get_current_context().exit(EXIT_OFFLINE)


def _print(result: "RunResult", as_json: bool) -> None:
    from fairmesh.report.terminal import print_view
    from fairmesh_lab.lab.result import describe

    for warning in result.warnings():
        warn(warning)
    if as_json:
        click.echo(result.model_dump_json(indent=2))
    else:
        click.echo(err=True)
        print_view(describe(result), most_rows=len(result.routers))
