"""The controller's state folder: where it is, who may use it, and whose its files are."""

import fcntl
import os
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from fairmesh.errors import InputError

KEY_FILE, TOKEN_FILE, DATABASE, BROKER_DIR = "control.key", "token", "controller.sqlite3", "broker"
LOCK_FILE = "controller.lock"
SYSTEM_STATE_DIR = Path("/var/lib/fairmesh")


def default_state_dir() -> Path:
    """systemd's, or else the user's own."""
    if given := os.environ.get("FAIRMESH_STATE_DIR") or os.environ.get("STATE_DIRECTORY", "").split(":")[0]:
        return Path(given)
    return Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "fairmesh")


def find_state_dir(*names: str) -> Path:
    """For the commands beside the controller, which may run as this user or as a system service."""
    places = [default_state_dir(), SYSTEM_STATE_DIR]
    used = (
        place for name in names or (DATABASE, KEY_FILE) for place in places if os.path.exists(place / name)
    )
    return next(used, places[0])


def make(state_dir: Path) -> None:
    try:
        state_dir.mkdir(0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the state folder {state_dir}: {error.strerror}") from error


def lock(state_dir: Path, if_held: str) -> IO[str]:
    """It is held until the file is closed."""
    try:
        file = (state_dir / LOCK_FILE).open("a")
    except OSError as error:
        raise InputError(f"cannot write in {state_dir}: {error.strerror}") from error
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        file.close()
        raise InputError(if_held) from None
    return file


def hand_over(paths: Iterable[Path], uid: int, gid: int) -> None:
    """Give what root has made to the user of the service that must read it."""
    if os.geteuid() == 0:
        for path in paths:
            os.lchown(path, uid, gid)


def hand_to_owner(state_dir: Path, *entries: Path) -> None:
    """With all that is in them. systemd mends the owners only when that of the folder itself is wrong."""
    owner = state_dir.stat()
    hand_over((path for entry in entries for path in (entry, *entry.rglob("*"))), owner.st_uid, owner.st_gid)
