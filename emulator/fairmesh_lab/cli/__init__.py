"""The `fairmesh-lab` command."""

import click

from fairmesh.cli.group import CommandPackage
from fairmesh_agent import __version__


@click.group(cls=CommandPackage, package=f"{__name__}.commands")
@click.version_option(__version__, prog_name="fairmesh-lab")
def main() -> None:
    """Run the fairmesh agents on an emulated mesh."""
