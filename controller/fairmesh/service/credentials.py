"""Where the controller keeps its state, its key and its token."""

import os
import re
from contextlib import suppress
from pathlib import Path

from fairmesh.errors import InputError
from fairmesh_agent.config.keys import read_key_file, secret_path, write_key_file
from fairmesh_agent.config.table import read_text
from fairmesh_agent.errors import AgentError

KEY_FILE, TOKEN_FILE = "control.key", "token"
SYSTEM_STATE_DIR = Path("/var/lib/fairmesh")
SHORTEST_TOKEN = 16


def default_state_dir() -> Path:
    """systemd's, or else the user's own."""
    if given := os.environ.get("FAIRMESH_STATE_DIR") or os.environ.get("STATE_DIRECTORY", "").split(":")[0]:
        return Path(given)
    return Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "fairmesh")


def find_secret(name: str) -> Path:
    """For the commands beside the controller, which may run as this user or as a system service."""
    places = [default_state_dir() / name, SYSTEM_STATE_DIR / name]
    return next((place for place in places if os.path.exists(place)), places[0])


def made_if_absent(path: Path) -> Path:
    try:
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        if not secret_path(path).exists():
            write_key_file(path)
            with suppress(OSError), path.open() as file:  # routers will be enrolled with it
                os.fsync(file.fileno())
    except OSError as error:
        raise InputError(f"cannot write in {path.parent}: {error.strerror}") from error
    except AgentError as error:
        raise InputError(str(error)) from error
    return path


def read_control_keys(path: Path) -> tuple[bytes, ...]:
    try:
        return read_key_file(path)
    except AgentError as error:
        raise InputError(str(error)) from error


def read_token(path: Path) -> str:
    try:
        token = read_text(secret_path(path)).strip()
    except OSError as error:
        hint = "the controller keeps it in its state folder, and --token-file names it"
        raise InputError(f"the token {path} cannot be read ({error.strerror}): {hint}") from error
    except AgentError as error:
        raise InputError(f"the token {path}: {error}") from error
    if not re.fullmatch(rf"[!-~]{{{SHORTEST_TOKEN},512}}", token):
        raise InputError(f"the token {path} must be one word of {SHORTEST_TOKEN} to 512 ASCII characters")
    return token
