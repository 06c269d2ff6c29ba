"""`fairmesh plan PLANNER`, made from a planner's description."""

import time
from pathlib import Path
from typing import Any

import click

from fairmesh.cli.inputs import import_options, input_file, load_with_notes, skip_unreachable_option
from fairmesh.cli.output import (
    STANDARD_STREAM,
    OutputFile,
    emit,
    json_option,
    note,
    output_option,
    refuse_overwriting,
    report_option,
    save_network_option,
    warn,
)
from fairmesh.cli.progress import live_progress
from fairmesh.cli.remote import commanding, controller_option, token_option
from fairmesh.cli.search import seed_option, time_limit_option
from fairmesh.cli.settings import given_settings, setting_options
from fairmesh.network import Network
from fairmesh.network.files import network_text
from fairmesh.planners.common.planner import DEFAULT_TIME_LIMIT_S, Planner
from fairmesh.planners.common.result import Plan
from fairmesh.planners.skipping import plan_reachable
from fairmesh.planners.stored import parse_plan, plan_text
from fairmesh.planners.write_back import planned_network
from fairmesh.report import describe_plan
from fairmesh.report.spreadsheet import render_csv
from fairmesh.report.terminal import print_view

EXIT_NO_PLAN = 1


def planner_command(planner: Planner[Any, Any], started_at: float) -> click.Command:
    """`started_at` is when the command began to load, since the time limit covers that too."""

    @click.command(
        planner.name,
        help=f"{planner.question}\n\nA flag overrides the setting of its name in the network file's "
        f"properties.{planner.name}. Exit status: 0 with a plan, 1 without one, 2 for bad input.",
        # So that a setting can be typed as the file spells it.
        context_settings={"token_normalize_func": lambda token: token.replace("_", "-")},
    )
    @click.option(
        "--method",
        type=click.Choice(list(planner.methods)),
        default="auto",
        show_default=True,
        help="How to search.",
    )
    @time_limit_option(DEFAULT_TIME_LIMIT_S, "When it ends, or on Ctrl-C, the best plan so far is returned.")
    @seed_option
    @skip_unreachable_option
    @json_option
    @output_option("Save the plan as JSON.")
    @report_option
    @save_network_option
    @click.option("--csv", type=OutputFile(), help="Write the plan's tables for a spreadsheet.")
    @click.option("--live", is_flag=True, help="Have the controller plan on the live network, not on a file.")
    @controller_option
    @token_option
    @click.argument("network_file", metavar="NETWORK", type=input_file, required=False)
    @import_options
    def command(
        network_file: Path | None,
        import_flags: dict[str, Any],
        live: bool,
        url: str,
        token_file: Path | None,
        method: str,
        time_limit_s: float,
        seed: int,
        skip_unreachable: bool,
        as_json: bool,
        output: Path | None,
        report: Path | None,
        csv: Path | None,
        save_network: Path | None,
        **flags: Any,
    ) -> None:
        settings = given_settings(flags)
        search: dict[str, Any] = {"method": method, "time_limit_s": time_limit_s, "seed": seed}
        stored_as = None
        if live:
            if network_file or any(import_flags.values()):
                raise click.UsageError("--live takes neither a NETWORK nor the flags for reading one.")
            refuse_overwriting(token_file)
            with commanding(url, token_file) as client:
                request = {"planner": planner.name, "settings": settings, **search}
                if skip_unreachable:  # a controller that does not know the key refuses it
                    request["skip_unreachable"] = True
                answer = client.post("plans", request, extra_s=2 * time_limit_s)
            network, plan, stored_as = Network(**answer["network"]), parse_plan(answer["plan"]), answer["id"]
        elif network_file is None:
            raise click.UsageError("Missing argument 'NETWORK'. Name a file, or give --live.")
        else:
            network = load_with_notes(network_file, import_flags)
            search["skip_unreachable"] = skip_unreachable
            plan = _plan_here(planner, network, settings, search, started_at)
        files = {"output": output, "report": report, "csv": csv, "built": save_network}
        _deliver(network, plan, as_json=as_json, terrain=import_flags["terrain"], **files)
        if stored_as and plan.found:
            note(f"the controller keeps this as plan {stored_as}: `fairmesh apply {stored_as}` rolls it out")
        if not plan.found:
            click.get_current_context().exit(EXIT_NO_PLAN)

    command.params[3:3] = setting_options(planner.settings_type)
    return command


def _plan_here(
    planner: Planner[Any, Any],
    network: Network,
    settings: dict[str, Any],
    search: dict[str, Any],
    started_at: float,
) -> Plan:
    planner.settings(network, settings)
    limit_s = search["time_limit_s"]
    # However slow the start was, half of the time is left for the search.
    search = search | {"time_limit_s": max(limit_s - (time.monotonic() - started_at), limit_s / 2)}
    no_plan_yet = planner.plan_type(planner=planner.name, status="unknown", settings=settings)
    with live_progress(describe_plan(network, no_plan_yet), limit_s) as on_progress:
        return plan_reachable(planner, network, settings, on_progress=on_progress, **search)


def _deliver(
    network: Network,
    plan: Plan,
    *,
    as_json: bool,
    terrain: Path | None,
    output: Path | None,
    report: Path | None,
    csv: Path | None,
    built: Path | None,
) -> None:
    """Files come first, in case the reader of a pipe leaves early. If one fails, the plan is still shown."""
    for warning in plan.warnings:
        warn(warning)
    document = plan_text(plan)
    try:
        if output:
            emit(document, output)
        if built and plan.found:
            emit(network_text(planned_network(network, plan)), built)
        if report:
            from fairmesh.report.html import html_report

            emit(html_report(network, plan, terrain=terrain), report)
        if csv:
            emit(render_csv(describe_plan(network, plan).tables), csv)
    finally:
        if STANDARD_STREAM in (output, report, csv, built if plan.found else None):
            pass
        elif as_json:
            emit(document, None)
        else:
            print_view(describe_plan(network, plan), plan)
