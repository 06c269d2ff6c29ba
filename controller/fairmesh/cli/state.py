"""What the commands that work in the controller's state folder have in common."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fairmesh.text import counted

if TYPE_CHECKING:
    from fairmesh.service.backup import Contents

path_type = click.Path(path_type=Path, readable=False)

state_dir_option = click.option(
    "--state-dir",
    type=path_type,
    envvar="FAIRMESH_STATE_DIR",
    metavar="DIR",
    help="The controller's state folder.  [default: ~/.local/state/fairmesh, or /var/lib/fairmesh if in use]",
)
key_option = click.option(
    "--key-file", type=path_type, envvar="FAIRMESH_KEY_FILE", help="The control key, if it is not there."
)


def contents_in_words(contents: "Contents") -> str:
    from fairmesh.service.backup import OTHER_FILES_DIR
    from fairmesh.service.state_dir import BROKER_DIR, TOKEN_FILE

    tops = [name.partition("/")[0] for name in contents.manifest.files]
    parts = [counted(contents.plans, "plan"), counted(contents.rollouts, "roll-out"), "the control key"]
    parts += ["the token"] * (TOKEN_FILE in tops)
    parts += ["the broker's certificates and passwords"] * (BROKER_DIR in tops)
    parts += [counted(tops.count(OTHER_FILES_DIR), "other file")] * (OTHER_FILES_DIR in tops)
    when = time.strftime("%Y-%m-%d %H:%M:%S %Z", time.localtime(contents.manifest.created_at))
    return f"{', '.join(parts)}, as of {when}"
