"""`fairmesh-lab run`: real daemons and real traffic on a network."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import click

from fairmesh.cli.inputs import input_file, network_argument
from fairmesh.cli.output import OutputFile, emit, json_option, refuse_overwriting, warn
from fairmesh.network import Network
from fairmesh_lab.cli.labs import Finite, keep_option, keep_up, lab_errors_reported

if TYPE_CHECKING:
    from fairmesh_lab.lab.evening_result import EveningResult
    from fairmesh_lab.lab.result import RunResult
    from fairmesh_lab.lab.traffic import Transport
    from fairmesh_lab.scenario import Scenario

EXIT_OFFLINE = 1


@click.command("run", context_settings={"show_default": True})
@click.option("--daemon", type=click.Choice(["fairmesh", "babeld"]), default="fairmesh", help="What routes.")
@click.option("--release", metavar="COMMIT", help="Run the agent of this commit of fairmesh's git history.")
@click.option("--release-on", multiple=True, metavar="ROUTER", help="Run it only here. May be repeated.")
@click.option(
    "--configs",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Run the agent configurations that `fairmesh design` wrote.",
)
@click.option(
    "--traffic",
    type=click.Choice(["udp", "tcp", "evening"]),
    default="udp",
    help="Steady flows, or an evening of calls and downloads.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, help="The same seed gives the same evening.")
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
    metavar="SECONDS",
    help="The longest wait for steady routes [180], or the time before an evening [90].",
)
@click.option(
    "--duration", type=Finite(0.1, 3600), metavar="SECONDS", help="How long to measure [10; an evening: 300]."
)
@click.option("--scenario", "scenario_file", type=input_file, help="Play this file's events, then measure.")
@click.option("--plot", "plot_file", type=OutputFile(), help="Draw service level, bound and moves as SVG.")
@click.option("--controller", is_flag=True, help="Start a broker and a controller too, with its live map.")
@keep_option
@json_option
@network_argument
def command(
    network: Network,
    traffic: str,
    seed: int,
    settle: float | None,
    duration: float | None,
    scenario_file: Path | None,
    plot_file: Path | None,
    controller: bool,
    keep: bool,
    as_json: bool,
    **choices: Any,
) -> None:
    """Run a network in containers, and measure what it carries.

    Each router sends its demand to an Internet host behind the gateways, and receives as much. In an
    evening it holds a call and starts downloads instead. The lab has no link to this machine's network, and
    leaves nothing behind. Exit status: 0 if every router reached the Internet host, 1 if not or if the lab
    failed, 2 for bad input.
    """
    from fairmesh_lab.cli.stages import Stages
    from fairmesh_lab.cli.workloads import EveningWorkload, SteadyWorkload
    from fairmesh_lab.lab.control import HTTP_PORT, ControlPlane
    from fairmesh_lab.lab.experiment import Experiment, Setup, build, scale_for
    from fairmesh_lab.lab.machine import neighbour_table_warning
    from fairmesh_lab.scenario import load_scenario

    if choices["daemon"] != "fairmesh" and (controller or choices["release"] is not None):
        flag = "--controller" if controller else "--release"
        raise click.UsageError(f"{flag} needs fairmesh's agents, not babeld.")
    if choices["configs"] and (controller or choices["daemon"] != "fairmesh"):
        raise click.UsageError("--configs goes with neither --controller nor babeld.")
    if choices["release_on"] and choices["release"] is None:
        raise click.UsageError("--release-on needs --release, to say which commit runs there.")
    if traffic == "evening" and plot_file:
        raise click.UsageError("--plot draws the service level of steady traffic, which an evening has not.")
    refuse_overwriting(scenario_file)
    scenario = load_scenario(scenario_file, network) if scenario_file else None
    choices["scale"] = choices["scale"] or scale_for(network, choices["load"], scenario)
    choices["measured_demand"] |= bool(choices["configs"] or (scenario and scenario.measured_demand))
    workload = (
        EveningWorkload(network, Setup(**choices), scenario, settle, duration, seed)
        if traffic == "evening"
        else SteadyWorkload(
            Setup(**choices, transport=cast("Transport", traffic)), scenario, settle, duration
        )
    )
    if crowded := neighbour_table_warning(len(network.arcs())):
        warn(crowded)
    with lab_errors_reported(), ExitStack() as stack:
        with Stages() as stages:
            lab = stack.enter_context(build(network, workload.setup, stages))
            control = ControlPlane(lab, local_port=HTTP_PORT) if controller else None
            if control:
                stages("Controller", f"the live map is at {control.url}/")
            result = workload.run(Experiment(lab, workload.setup, stages), stages)
        _print(result, as_json)
        if plot_file:
            _plot(network, cast("RunResult", result), scenario, plot_file)
        if keep:
            keep_up(lab, control)
    if not all(router.online for router in result.routers.values()):
        click.get_current_context().exit(EXIT_OFFLINE)


def _print(result: "RunResult | EveningResult", as_json: bool) -> None:
    from fairmesh.report.terminal import print_view
    from fairmesh_lab.lab.evening_result import EveningResult, describe_evening
    from fairmesh_lab.lab.result import describe

    for warning in result.warnings():
        warn(warning)
    if as_json:
        click.echo(result.model_dump_json(indent=2))
    else:
        click.echo(err=True)
        view = describe_evening(result) if isinstance(result, EveningResult) else describe(result)
        print_view(view, most_rows=len(result.routers))


def _plot(network: Network, result: "RunResult", scenario: "Scenario | None", file: Path) -> None:
    from fairmesh.planners.forest import PLANNER
    from fairmesh_lab.timeline import plot

    for_flow = PLANNER.settings(network).objective == "flow"
    emit(plot(result.samples, scenario, "total flow" if for_flow else "service level"), file)
