"""`fairmesh design`: from a list of roofs to a whole network."""

import sys
import time
from pathlib import Path
from typing import Any

import click

from fairmesh.cli.inputs import import_options, input_file, load_with_notes, skip_unreachable_option
from fairmesh.cli.output import (
    STANDARD_STREAM,
    emit,
    json_option,
    note,
    output_option,
    report_option,
    warn,
)
from fairmesh.cli.search import seed_option, time_limit_option
from fairmesh.cli.settings import given_settings, setting_options
from fairmesh.design.settings import DEFAULT_TIME_LIMIT_S, DesignSettings
from fairmesh.network.files import network_text
from fairmesh.storage import check_folder

EXIT_FALLS_SHORT = 1
_MOST_ROWS = 8
_SCHEDULES_SHARE = 0.3
_folder = click.Path(file_okay=False, path_type=Path)


@click.command("design")
@time_limit_option(DEFAULT_TIME_LIMIT_S, "When it ends, the best design so far is returned.")
@seed_option
@skip_unreachable_option
@json_option
@output_option("Write the design as a network file.")
@report_option
@click.option("--configs", type=_folder, metavar="FOLDER", help="Write each router's agent configuration.")
@click.option("--schedules", type=_folder, metavar="FOLDER", help="Write a slot schedule for each channel.")
@click.argument("sites_file", metavar="SITES", type=input_file)
@import_options
def command(
    sites_file: Path,
    import_flags: dict[str, Any],
    time_limit_s: float,
    seed: int,
    skip_unreachable: bool,
    as_json: bool,
    output: Path | None,
    report: Path | None,
    configs: Path | None,
    schedules: Path | None,
    **flags: Any,
) -> None:
    """Design a whole mesh from a table of sites.

    Chooses lines, relays, dishes, channels and routes, so that every site gets its demand. A name and a
    position for each site are enough. A flag overrides the setting of its name in properties.design.
    Exit status: 0 if the design holds, 1 if it falls short, 2 for bad input.
    """
    started_at = time.monotonic()
    from fairmesh.design.configs import write_configs
    from fairmesh.design.designer import design_network
    from fairmesh.design.schedules import schedule_channels, write_schedules
    from fairmesh.report.html import render_html
    from fairmesh.report.terminal import print_view
    from fairmesh.report.views.design import describe

    for folder in filter(None, (configs, schedules)):
        check_folder(folder)
    sites = load_with_notes(sites_file, import_flags | {"derive_links": False})
    left_s = max(time_limit_s - (time.monotonic() - started_at), time_limit_s / 2)
    schedules_s = left_s * _SCHEDULES_SHARE if schedules else 0.0
    design = design_network(
        sites,
        radio=import_flags["radio"],
        terrain=import_flags["terrain"],
        time_limit_s=left_s - schedules_s,
        seed=seed,
        skip_unreachable=skip_unreachable,
        on_step=(lambda step: note(f"working on {step}")) if sys.stderr.isatty() else None,
        **given_settings(flags),
    )
    if output:
        emit(network_text(design.network), output)
    frames = schedule_channels(design, schedules_s, seed) if schedules else []
    view = describe(design, frames, import_flags["terrain"] if report else None)
    for warning in view.notices:
        warn(warning)
    try:
        if report:
            emit(render_html(design.network, view), report)
        if configs:
            write_configs(design, configs)
        if schedules:
            write_schedules(frames, schedules)
    finally:
        if STANDARD_STREAM in (output, report):
            pass
        elif as_json:
            emit(design.model_dump_json(indent=2) + "\n", None)
        else:
            print_view(view, most_rows=_MOST_ROWS)
    if not design.holds:
        click.get_current_context().exit(EXIT_FALLS_SHORT)


command.params[2:2] = setting_options(DesignSettings)
