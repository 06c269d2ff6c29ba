"""The controller's key and its token."""

import os
import re
from contextlib import suppress
from pathlib import Path

from fairmesh.errors import InputError
from fairmesh.service.state_dir import find_state_dir
from fairmesh_agent.config.keys import read_key_file, secret_path, write_key_file
from fairmesh_agent.config.table import read_text
from fairmesh_agent.errors import AgentError

SHORTEST_TOKEN = 16


def find_secret(name: str) -> Path:
    return find_state_dir(name) / name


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
