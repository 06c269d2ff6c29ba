"""`fairmesh import`: another tool's file as a network file."""

from pathlib import Path
from typing import Any

import click

from fairmesh.cli.inputs import import_options, input_file, load_with_notes
from fairmesh.cli.output import emit, note, output_option
from fairmesh.network.files import network_text
from fairmesh.text import counted


@click.command("import")
@click.argument("file", type=input_file)
@click.argument("more_files", type=input_file, nargs=-1)
@output_option("Write the network here, not to standard output.")
@import_options
def command(
    file: Path, more_files: tuple[Path, ...], output: Path | None, import_flags: dict[str, Any]
) -> None:
    """Turn a map, dump or table into a network file.

    FILE is a spreadsheet, a map, a graph, or a routing daemon's dump; - is standard input. MORE_FILES are
    the rest of the same mesh: a link table, graph.json, or other routers' dumps. Whatever is dropped, merged
    or assumed is reported on standard error.

    Every other command reads these files directly, with the same flags. Import one to edit it.
    """
    network = load_with_notes(file, import_flags | {"links": (*more_files, *import_flags["links"])})
    emit(network_text(network), output)
    routers, gateways = counted(len(network.nodes), "router"), counted(len(network.gateways), "gateway")
    note(f"wrote {routers}, {counted(len(network.arcs()) // 2, 'link')} and {gateways}")
