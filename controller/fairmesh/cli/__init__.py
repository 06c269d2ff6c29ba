"""The `fairmesh` command."""

import click

from fairmesh.cli.group import CommandPackage
from fairmesh_agent import __version__


@click.group(cls=CommandPackage, package=f"{__name__}.commands")
@click.version_option(__version__, prog_name="fairmesh")
def main() -> None:
    """Plan and steer a wireless mesh network."""
