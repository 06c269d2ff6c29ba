"""`fairmesh rollback`: undo the last roll-out."""

from typing import Any

import click

from fairmesh.cli.remote import rolls_out


@click.command("rollback")
@click.option(
    "--all", "everything", is_flag=True, help="Withdraw every plan: the routers balance by themselves."
)
@rolls_out("rollback")
def command(everything: bool) -> dict[str, Any]:
    """Return to what was in force before the last plan.

    Repeat it to go further back. Exit status: as for `fairmesh apply`.
    """
    return {"all": everything}
