"""Where a command's results go: files, checked before any work is done, and standard error."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from fairmesh.errors import InputError
from fairmesh.storage import check_writable, write_whole
from fairmesh.text import printable

F = TypeVar("F", bound=Callable[..., Any])

STANDARD_STREAM = Path("-")


class OutputFile(click.Path):
    """A file that can be written, or - for standard output."""

    def __init__(self) -> None:
        super().__init__(dir_okay=False, readable=False, allow_dash=True, path_type=Path)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Path:
        path = Path(value)
        if path != STANDARD_STREAM:
            check_writable(path)
        return path


json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object, not a summary.")
report_option = click.option("--report", type=OutputFile(), help="Write a self-contained HTML report.")
save_network_option = click.option(
    "--save-network",
    type=OutputFile(),
    help="Write the network with the plan carried out, for the next planner.",
)


def output_option(help_text: str) -> Callable[[F], F]:
    return click.option("-o", "--output", type=OutputFile(), help=help_text)


def refuse_overwriting(*inputs: Path | None) -> None:
    """Stop if one of the current command's output files is also an input, or another output."""
    ctx = click.get_current_context()
    taken = {os.path.realpath(path): "is read by this command" for path in inputs if path}
    for param in ctx.command.params:
        path = ctx.params.get(param.name or "")
        if isinstance(param.type, OutputFile) and path not in (None, STANDARD_STREAM, Path(os.devnull)):
            flag, real = param.opts[-1], os.path.realpath(str(path))
            if real in taken:
                raise InputError(f"{flag} would overwrite {path}, which {taken[real]}")
            taken[real] = f"is also given to {flag}"


def emit(text: str, path: Path | None) -> None:
    """Write a file, or standard output where none is named."""
    if path is None or path == STANDARD_STREAM:
        click.echo(text.encode(errors="backslashreplace"), nl=False)
    else:
        write_whole(path, text)


def note(text: str) -> None:
    click.echo(f"{click.style('note:', dim=True)} {printable(text)}", err=True)


def warn(text: str) -> None:
    click.echo(f"{click.style('warning:', fg='yellow')} {printable(text)}", err=True)
