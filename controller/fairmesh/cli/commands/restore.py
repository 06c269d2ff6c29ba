"""`fairmesh restore`: put a backup in the controller's state folder."""

import io
import sys
from pathlib import Path

import click

from fairmesh.cli.output import STANDARD_STREAM
from fairmesh.cli.state import contents_in_words, state_dir_option
from fairmesh.errors import InputError
from fairmesh.text import printable


@click.command("restore")
@click.argument("file", type=click.Path(path_type=Path, readable=False, allow_dash=True))
@state_dir_option
@click.option("--replace", is_flag=True, help="Move a state that is there into a folder beside the new one.")
@click.option("--dry-run", is_flag=True, help="Check the backup, say what it holds, and change nothing.")
def command(file: Path, state_dir: Path | None, replace: bool, dry_run: bool) -> None:
    """Put back what `fairmesh backup` saved in FILE, or with -, what comes on standard input.

    Stop the controller first. When it starts again, it brings every router to the backup's last roll-out.
    """
    from fairmesh.service import backup
    from fairmesh.service.state_dir import find_state_dir

    folder = state_dir or find_state_dir()
    try:
        # A pipe cannot be searched, and a ZIP archive is read from its end.
        archive = io.BytesIO(sys.stdin.buffer.read() if file == STANDARD_STREAM else file.read_bytes())
        contents, aside = (
            (backup.check(archive), None) if dry_run else backup.restore(archive, folder, replace)
        )
    except OSError as error:
        raise InputError(f"cannot restore {file}: {error.filename or folder}: {error.strerror}") from error
    except InputError as error:
        raise InputError(f"cannot restore {file}: {error}") from error

    done = "It is sound, and holds" if dry_run else f"Restored to {folder}:"
    lines = [f"{done} {contents_in_words(contents)}."]
    if not dry_run:
        lines += [
            f"What was {path} is now {folder / name}." for name, path in contents.manifest.origins.items()
        ]
        lines += [f"What was there before is in {aside}."] if aside else []
        lines += ["Start the controller: it brings every router to the last roll-out."] * bool(
            contents.rollouts
        )
    click.echo("\n".join(map(printable, lines)))
