"""`fairmesh-lab replay`: play a schedule, and see whether its promises hold."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from fairmesh.cli.inputs import input_file, network_argument
from fairmesh.cli.output import emit, json_option
from fairmesh.network import Network
from fairmesh.network.reading import errors_in, parse_json, read_text
from fairmesh.text import counted, figure

if TYPE_CHECKING:
    from fairmesh.report.view import View
    from fairmesh_lab.replay import Replay

EXIT_BROKEN = 1


@click.command("replay")
@click.option(
    "--frames",
    type=click.IntRange(1, 100_000),
    default=50,
    show_default=True,
    help="Frames over which rates are measured, once the queues have filled.",
)
@click.option(
    "--all", "all_rows", is_flag=True, help="List every router or flow, not only the closest calls."
)
@json_option
@network_argument
@click.argument("plan_file", metavar="PLAN", type=input_file)
def command(network: Network, plan_file: Path, frames: int, all_rows: bool, as_json: bool) -> None:
    """Play a slots or deadlines plan with greedy sources.

    Traffic is queued and sent slot by slot, and what arrives is compared with the promised rates and
    delays. Exit status: 0 if the promises hold, 1 if not, 2 for bad input.
    """
    from fairmesh.report.terminal import MOST_ROWS, print_view
    from fairmesh_lab.replay import replay

    with errors_in(plan_file):
        seen = replay(network, parse_json(read_text(plan_file)), frames=frames)
    if as_json:
        emit(seen.model_dump_json(indent=2) + "\n", None)
    else:
        print_view(_describe(seen), most_rows=len(seen.traffic) + len(seen.faults) if all_rows else MOST_ROWS)
    if not seen.held:
        click.get_current_context().exit(EXIT_BROKEN)


def _describe(seen: "Replay") -> "View":
    from fairmesh.report.view import Table, View

    faults = Table("Faults", ["What went wrong"], [[fault] for fault in seen.faults])
    if not seen.frames:
        return View(
            f"The {seen.planner} plan does not fit this network, so it was not played", "", tables=[faults]
        )
    if seen.planner == "slots":
        traffic = Table(
            "Routers",
            ["Router", "Hops", "Promised, Mbit/s", "Delivered", "Worst delay, frames"],
            _routers(seen),
        )
    else:
        columns = ["Flow", "Hops", "Rate, Mbit/s", "Delivered", "Worst delay, ms", "Promised", "Deadline"]
        traffic = Table("Flows", columns, _flows(seen))
    verdict = "keeps every promise" if seen.held else f"fails, with {counted(len(seen.faults), 'fault')}"
    return View(
        f"The {seen.planner} plan {verdict}",
        objective_name="",
        facts=[
            ("Frames played", f"{seen.frames:,}"),
            ("Lost transmissions", f"{seen.lost_transmissions:,} a frame"),
        ],
        tables=[table for table in (faults, traffic) if table.rows],
    )


def _routers(seen: "Replay") -> list[list[str]]:
    return [
        [
            router.id,
            *map(figure, (router.hops, router.promised_mbps, router.delivered_mbps)),
            f"{router.worst_delay_frames:.2f}",
        ]
        for router in sorted(seen.traffic, key=lambda router: (router.rate_held, -router.worst_delay_frames))
    ]


def _flows(seen: "Replay") -> list[list[str]]:
    closest_first = sorted(
        seen.traffic,
        key=lambda flow: (flow.rate_held, (flow.promised_delay_ms or 0) - (flow.worst_delay_ms or 0)),
    )
    return [
        [
            flow.id,
            *map(figure, (flow.hops, flow.promised_mbps, flow.delivered_mbps)),
            *(
                f"{delay_ms:.2f}"
                for delay_ms in (flow.worst_delay_ms, flow.promised_delay_ms, flow.deadline_ms)
            ),
        ]
        for flow in closest_first
    ]
