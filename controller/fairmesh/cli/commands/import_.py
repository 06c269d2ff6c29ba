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
@click.argument("links_file", type=input_file, required=False)
@output_option("Write the network here, not to standard output.")
@import_options
def command(file: Path, links_file: Path | None, output: Path | None, import_flags: dict[str, Any]) -> None:
    """Turn a map, dump or table into a network file.

    FILE is NetJSON, meshviewer.json, OpenWiFiMap, olsrd's jsoninfo or txtinfo, batadv-vis, BMX6, CNML or
    CSV; - is standard input. Whatever is dropped, merged or assumed is reported on standard error.

    Every other command reads these files directly, with the same flags. Import one to edit it.
    """
    if links_file and import_flags["links"]:
        raise click.UsageError("Name the link table once: as LINKS_FILE, or with --links.")
    network = load_with_notes(file, import_flags | {"links": links_file or import_flags["links"]})
    emit(network_text(network), output)
    routers, gateways = counted(len(network.nodes), "router"), counted(len(network.gateways), "gateway")
    note(f"wrote {routers}, {counted(len(network.arcs()) // 2, 'link')} and {gateways}")
