"""`fairmesh backup`: the controller's whole state in one file."""

import sys
from pathlib import Path

import click

from fairmesh.cli.output import STANDARD_STREAM, OutputFile, note, warn
from fairmesh.cli.state import contents_in_words, key_option, path_type, state_dir_option
from fairmesh.errors import InputError


@click.command("backup")
@click.argument("file", type=OutputFile())
@state_dir_option
@key_option
@click.option(
    "--token-file", type=path_type, help="The token, if it is not where the controller last read it."
)
def command(file: Path, state_dir: Path | None, **secrets: Path | None) -> None:
    """Save the controller's plans, roll-outs, history and keys in FILE, a ZIP archive.

    Run it on the controller's machine, whether the controller runs or not. FILE holds every key, so only its
    owner can read it. With -, it goes to standard output.
    """
    from fairmesh.service.backup import back_up, is_backup
    from fairmesh.service.state_dir import find_state_dir
    from fairmesh.storage import writing_privately

    folder = state_dir or find_state_dir()
    given = {flag: path.absolute() for flag, path in secrets.items() if path}
    if missing := [path for path in given.values() if not path.is_file()]:
        raise InputError(f"there is no file {missing[0]}")
    if file == STANDARD_STREAM:
        if sys.stdout.isatty():
            raise InputError("a backup is not for a terminal: name a file, or redirect the output")
        contents = back_up(folder, sys.stdout.buffer, given, warn)
    else:
        if file.is_file() and file.stat().st_size and not is_backup(file):
            raise InputError(f"{file} exists and is no backup, so it is not overwritten")
        with writing_privately(file) as out:
            contents = back_up(folder, out, given, warn)
    note(f"saved from {folder}: {contents_in_words(contents)}")
