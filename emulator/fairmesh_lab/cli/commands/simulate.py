"""`fairmesh-lab simulate`: the agents' protocol in virtual time."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fairmesh.cli.inputs import input_file, network_argument
from fairmesh.cli.output import OutputFile, json_option, refuse_overwriting, report_option, warn
from fairmesh.network import Network
from fairmesh.report.view import View
from fairmesh.storage import write_whole
from fairmesh.text import counted, figure
from fairmesh_lab.cli.labs import Finite

if TYPE_CHECKING:
    from fairmesh_lab.scenario import Scenario
    from fairmesh_lab.simulator import Simulation


@click.command("simulate")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="The same seed gives the same run.")
@click.option("--scenario", "scenario_file", type=input_file, help="Play this file's events.")
@click.option("--plot", "plot_file", type=OutputFile(), help="Draw service level, bound and moves as SVG.")
@click.option("--no-prices", is_flag=True, help="Balance with the multipliers switched off.")
@click.option(
    "--loss",
    type=click.FloatRange(0, 1, max_open=True),
    default=0.0,
    help="Also lose this share of all packets on every link.",
)
@click.option("--evening", is_flag=True, help="Play an evening of calls and downloads.")
@click.option(
    "--load", type=Finite(0, 1000), metavar="FACTOR", help="The evening's share of every demand [1]."
)
@click.option("--duration", type=Finite(0.1, 86400), metavar="SECONDS", help="The evening's length [300].")
@json_option
@report_option
@network_argument
def command(
    network: Network,
    seed: int,
    scenario_file: Path | None,
    plot_file: Path | None,
    no_prices: bool,
    loss: float,
    evening: bool,
    load: float | None,
    duration: float | None,
    as_json: bool,
    report: Path | None,
) -> None:
    """Run the agents in virtual time, until they settle, or through a scenario or an evening.

    It needs no privileges. The file's properties.forest sets the objective.
    """
    from rich.console import Console

    from fairmesh.report.html import render_html
    from fairmesh.report.terminal import print_view
    from fairmesh_lab.scenario import load_scenario
    from fairmesh_lab.simulator import Conditions, simulate
    from fairmesh_lab.timeline import plot

    refuse_overwriting(scenario_file)
    scenario = load_scenario(scenario_file, network) if scenario_file else None
    if evening:
        if plot_file or report:
            raise click.UsageError("--plot and --report show a forest under steady demands, not an evening.")
        options = {"seed": seed, "conditions": Conditions(loss=loss), "prices": not no_prices}
        _play_evening(network, 1.0 if load is None else load, duration, scenario, as_json, options)
        return
    if load is not None or duration is not None:
        raise click.UsageError("--load and --duration need --evening.")
    with Console(stderr=True).status("Simulating") as progress:
        result = simulate(
            network,
            seed=seed,
            scenario=scenario,
            conditions=Conditions(loss=loss),
            prices=not no_prices,
            sampled=plot_file is not None,
            on_progress=lambda now_s: progress.update(f"Simulating: {now_s:.0f} virtual seconds"),
        )
    for warning in result.warnings:
        warn(warning)
    view = _view(network, result)
    if as_json:
        click.echo(result.model_dump_json(indent=2))
    else:
        print_view(view, result)
    if plot_file:
        write_whole(plot_file, plot(result.samples, scenario, view.objective_name.lower()))
    if report:
        write_whole(report, render_html(network, view, result))


def _play_evening(
    network: Network,
    load: float,
    duration_s: float | None,
    scenario: "Scenario | None",
    as_json: bool,
    options: dict[str, Any],
) -> None:
    from rich.console import Console

    from fairmesh.report.terminal import print_view
    from fairmesh_lab.evening.schedule import evening_with
    from fairmesh_lab.simulator.evening import simulate_evening

    schedule, events = evening_with(network, load, options["seed"], duration_s, scenario)
    with Console(stderr=True).status("Simulating") as progress:
        result = simulate_evening(
            network,
            schedule,
            events,
            on_progress=lambda now_s: progress.update(f"Simulating: {now_s:.0f} virtual seconds"),
            **options,
        )
    if as_json:
        click.echo(result.model_dump_json(indent=2))
        return
    broken, failed = counted(result.calls_broken, "call"), counted(result.downloads_failed, "download")
    headline = f"In virtual time, {broken} broke, and {failed} failed."
    print_view(View(headline=headline, objective_name="Download time", facts=list(result.summary())))


def _view(network: Network, result: "Simulation") -> View:
    from fairmesh.report.views.forest import describe

    def after(seconds: float | None) -> str:
        return "not yet" if seconds is None else f"after {figure(seconds, 3)} virtual seconds"

    view = describe(network, result)
    facts = [
        ("All online", after(result.attached_s)),
        ("Settled", after(result.settled_s)),
        ("Moves", f"{result.moves}, and {result.gateway_changes} changes of a router's gateway"),
        ("Multiplier rounds", str(result.rounds)),
        ("Control traffic", f"{result.control_bytes / len(network.nodes) / 1000:,.1f} kB a router"),
        ("Loops seen", str(result.loops_seen)),
    ]
    return replace(view, facts=[*view.facts, *facts])
