"""`fairmesh-lab show`: the present routes of a lab that is kept up."""

import json

import click

from fairmesh.cli.output import json_option
from fairmesh.text import counted, printable
from fairmesh_lab.cli.labs import ask_lab, lab_option


@click.command("show")
@lab_option
@json_option
def command(number: int | None, as_json: bool) -> None:
    """Show the forest that the kernels of a kept lab route by."""
    from fairmesh.planners.forest.result import Forest
    from fairmesh.report.terminal import print_view
    from fairmesh.report.view import View
    from fairmesh_lab.lab.result import forest_facts, tree_lines

    state = ask_lab(number, "state")
    forest = Forest.model_validate(state)
    if as_json:
        click.echo(json.dumps(state, indent=2))
        return
    facts = [*forest_facts(forest), ("Cut", ", ".join(state["cut"]) or "nothing")]
    routed = counted(len(forest.parents) + len(forest.gateways), "router")
    headline = f"The Internet is in reach of {routed}, through {counted(len(forest.gateways), 'gateway')}."
    print_view(View(headline, "Service level", facts=facts))
    click.echo()
    for line in tree_lines(forest):
        click.echo(f"  {printable(line)}")
