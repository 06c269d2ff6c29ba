"""`fairmesh apply`: roll a plan out."""

import re
from pathlib import Path
from typing import Any

import click

from fairmesh.cli.inputs import input_file
from fairmesh.cli.remote import rolls_out
from fairmesh.network import load_network


@click.command("apply")
@click.argument("plan", type=input_file)
@click.option(
    "--network", type=input_file, help="The file that the plan was made from, for its settings and rates."
)
@rolls_out("apply")
def command(plan: Path, network: Path | None) -> dict[str, Any]:
    """Show what a plan would change, and roll it out.

    PLAN is a file, or the number that `fairmesh plan PLANNER --live` printed. Each router tries its part, and
    undoes it if it loses its path or the controller. Exit status: 0 if the roll-out finished, 1 if it did not
    or a router refused, 2 for bad input.
    """
    from fairmesh.planners.stored import load_plan

    is_number = re.fullmatch(r"[0-9]{1,18}", str(plan)) and not plan.is_file()
    return {
        "plan": int(str(plan)) if is_number else load_plan(plan).model_dump(mode="json"),
        "network": load_network(network).to_document() if network else None,
    }
