"""`fairmesh-lab restore`: undo a cut."""

import click

from fairmesh_lab.cli.labs import ask_lab, lab_option


@click.group("restore")
def command() -> None:
    """Restore a link, router or uplink of a kept lab."""


@command.command()
@lab_option
@click.argument("a")
@click.argument("b")
def link(a: str, b: str, number: int | None) -> None:
    """Restore the link between routers A and B."""
    ask_lab(number, "restore_link", a, b)


@command.command()
@lab_option
@click.argument("name")
def router(name: str, number: int | None) -> None:
    """Switch a router on again."""
    ask_lab(number, "restore_router", name)


@command.command()
@lab_option
@click.argument("gateway")
def uplink(gateway: str, number: int | None) -> None:
    """Restore a gateway's uplink."""
    ask_lab(number, "restore_uplink", gateway)
