"""`fairmesh-lab cut`: break a part of a lab that is kept up."""

import click

from fairmesh_lab.cli.labs import ask_lab, lab_option


@click.group("cut", context_settings={"show_default": True})
def command() -> None:
    """Cut a link, router or uplink of a kept lab."""


@command.command()
@click.option("--how", type=click.Choice(["silent", "carrier", "one-way", "unicast"]), default="silent")
@lab_option
@click.argument("a")
@click.argument("b")
def link(a: str, b: str, how: str, number: int | None) -> None:
    """Cut the link between routers A and B.

    \b
    silent   every frame is lost, and neither end is told
    carrier  both interfaces lose their carrier
    one-way  what A sends to B is lost
    unicast  only multicast gets through
    """
    ask_lab(number, "cut_link", a, b, how)


@command.command()
@lab_option
@click.argument("name")
def router(name: str, number: int | None) -> None:
    """Cut a router's power."""
    ask_lab(number, "cut_router", name)


@command.command()
@click.option("--how", type=click.Choice(["down", "silent", "nowhere"]), default="down")
@lab_option
@click.argument("gateway")
def uplink(gateway: str, how: str, number: int | None) -> None:
    """Cut a gateway's uplink.

    \b
    down     it loses its carrier and its default routes
    silent   it stays up, but every frame is lost
    nowhere  it stays up and its next hop answers, but nothing beyond does
    """
    ask_lab(number, "cut_uplink", gateway, how)
