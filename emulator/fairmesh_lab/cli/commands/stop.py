"""`fairmesh-lab stop`: end a lab that is kept up."""

import click

from fairmesh_lab.cli.labs import ask_lab, lab_option


@click.command("stop")
@lab_option
def command(number: int | None) -> None:
    """End a kept lab, as Ctrl-C in its own terminal does."""
    ask_lab(number, "stop")
