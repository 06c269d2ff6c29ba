"""From a path to a network, by way of the reader for its format."""

from pathlib import Path

from fairmesh.errors import InputError
from fairmesh.network.importers import Reading, formats
from fairmesh.network.importers.cleaning import Cleaning
from fairmesh.network.importers.netjson import choose_graph
from fairmesh.network.importers.tables import read_tables
from fairmesh.network.model import Network
from fairmesh.network.reading import errors_in, read_text
from fairmesh.network.validation import validated


def _read(path: Path, reading: Reading) -> str:
    return read_text(path, reading.encoding or "utf-8", ", or name its code page, such as --encoding cp1252")


def read_network(path: Path, reading: Reading) -> tuple[Network, list[str]]:
    """The network, and notes on what was dropped, merged or assumed."""
    notes: list[str] = []
    with errors_in(path):
        format_name, content = formats.parse(_read(path, reading), reading.format)
        if isinstance(content, dict) and content.get("type") == "NetworkCollection":
            content, notes = choose_graph(content, reading.graph)
        elif reading.graph is not None:
            raise InputError("--graph chooses from a NetworkCollection, and this is not one")
        format_name = format_name or formats.json_format(content)
        if reading.links and format_name != "csv":
            raise InputError("a second table goes only with CSV, and this is not CSV")
        if format_name == "fairmesh":
            return validated(Network, content), notes
        if format_name != "csv":
            survey = (formats.JSON_READERS | formats.TEXT_READERS)[format_name](content)

    if format_name == "csv":
        texts = {path: content}
        if reading.links:
            with errors_in(reading.links):
                texts[reading.links] = _read(reading.links, reading)
        survey = read_tables(
            texts, None if reading.decimal is None else "," if reading.decimal == "comma" else "."
        )

    survey.label = survey.label or (path.stem if str(path) != "-" else None)
    cleaning = Cleaning(survey, reading)
    with errors_in(path):
        network = cleaning.network(format_name)
    return network, notes + cleaning.notes
