"""`fairmesh verify`: check a plan with code that had no part in making it."""

import json
from pathlib import Path

import click

from fairmesh.cli.inputs import input_file, network_argument
from fairmesh.cli.output import STANDARD_STREAM, emit, json_option, refuse_overwriting, save_network_option
from fairmesh.network import Network
from fairmesh.network.files import network_text
from fairmesh.text import counted, figure, printable

EXIT_INVALID = 1


@click.command("verify")
@json_option
@save_network_option
@network_argument
@click.argument("plan_file", metavar="PLAN", type=input_file)
def command(network: Network, plan_file: Path, as_json: bool, save_network: Path | None) -> None:
    """Check a saved plan against a network.

    Every rule and every reported figure is checked; a bound is not proved again. Give the import flags
    that the plan was made with. Exit status: 0 if the plan is valid, 1 if not, 2 for bad input.
    """
    from fairmesh.planners.stored import load_plan, verify_plan
    from fairmesh.planners.write_back import planned_network

    refuse_overwriting(plan_file)
    plan = load_plan(plan_file)
    faults = verify_plan(network, plan)
    if save_network and not faults:
        emit(network_text(planned_network(network, plan)), save_network)
        if save_network == STANDARD_STREAM:
            return
    if as_json:
        click.echo(json.dumps({"planner": plan.planner, "valid": not faults, "faults": faults}, indent=2))
    elif faults:
        click.echo(f"The {plan.planner} plan is not valid: {counted(len(faults), 'fault')}.")
        for fault in faults:
            click.echo(f"  {printable(fault)}")
    else:
        click.echo(f"The {plan.planner} plan is valid. Its objective is {figure(plan.objective, 6)}.")
    if faults:
        click.get_current_context().exit(EXIT_INVALID)
