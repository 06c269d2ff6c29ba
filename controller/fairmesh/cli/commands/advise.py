"""`fairmesh advise`: what holds a mesh back, and what would help most."""

import math
from pathlib import Path

import click

from fairmesh.cli.inputs import network_argument
from fairmesh.cli.output import STANDARD_STREAM, emit, json_option, output_option, report_option, warn
from fairmesh.network import Network

_MOST_ROWS = 5


@click.command("advise")
@click.option(
    "--time-limit",
    "time_limit_s",
    type=click.FloatRange(0, math.inf, min_open=True, max_open=True),
    metavar="SECONDS",
    default=10.0,
    show_default=True,
    help="When it ends, the advice found so far is given.",
)
@click.option("--seed", type=click.IntRange(min=0), metavar="N", default=0, help="Seed of the search.")
@json_option
@output_option("Save the advice as JSON.")
@report_option
@network_argument
def command(
    network: Network, time_limit_s: float, seed: int, as_json: bool, output: Path | None, report: Path | None
) -> None:
    """Find what holds a mesh back, and what would help most.

    Compares shortest paths with the best routing, and names the bottlenecks, the routers that one failure
    would cut off, and the new gateways, upgrades, channels and radios that gain most.
    """
    from fairmesh.planners.channels.advice import advise
    from fairmesh.report.terminal import print_view
    from fairmesh.report.views.advice import describe

    advice = advise(network, time_limit_s=time_limit_s, seed=seed)
    for warning in advice.warnings:
        warn(warning)
    document = advice.model_dump_json(indent=2) + "\n"
    try:
        if output:
            emit(document, output)
        if report:
            from fairmesh.report.html import render_html

            emit(render_html(network, describe(network, advice)), report)
    finally:
        if STANDARD_STREAM in (output, report):
            pass
        elif as_json:
            emit(document, None)
        else:
            print_view(describe(network, advice), most_rows=_MOST_ROWS)
