"""Mesh keys. No message made here repeats one."""

import os
import re
from pathlib import Path
from typing import Any

from fairmesh_agent.config.table import read_text
from fairmesh_agent.errors import AgentError, ConfigError

KEY_BYTES = 32
MAX_KEYS = 2


def new_key() -> str:
    return os.urandom(KEY_BYTES).hex()


def parse_keys(value: Any) -> tuple[bytes, ...]:
    """One key, or two while rotating: the first signs, and both are accepted."""
    written = value if isinstance(value, list) else [value]
    if not 1 <= len(written) <= MAX_KEYS:
        raise ValueError(f"must hold one key, or two while rotating, not {len(written)}")
    for key in written:
        if not isinstance(key, str) or not re.fullmatch(r"[0-9a-fA-F]{64}", key.strip()):
            raise ValueError("must be 64 hexadecimal digits; `fairmesh-agent keygen` makes a key")
    return tuple(bytes.fromhex(key.strip()) for key in written)


def secret_path(path: Path) -> Path:
    """Where a file is out of reach, the systemd credential of its name serves."""
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    if credentials and not os.access(path, os.R_OK) and Path(credentials, path.name).exists():
        return Path(credentials, path.name)
    return path


def read_key_file(path: Path) -> tuple[bytes, ...]:
    """The keys of a file, one a line."""
    try:
        content = read_text(secret_path(path))
        lines = (line.partition("#")[0].strip() for line in content.splitlines())
        return parse_keys([line for line in lines if line])
    except OSError as error:
        raise ConfigError(f"key_file {path} cannot be read: {error.strerror}") from None
    except (ValueError, ConfigError) as error:
        raise ConfigError(f"key_file {path}: {error}") from None


def write_key_file(path: Path) -> None:
    """Make a file with a new key that only its owner can read."""
    try:
        with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(new_key() + "\n")
    except FileExistsError:
        raise AgentError(f"{path} exists, and a key is never overwritten") from None
    except OSError as error:
        raise AgentError(f"{path} cannot be written: {error.strerror}") from None


def without_keys(message: str) -> str:
    """A key pasted into the wrong place must not come back in the complaint about it."""
    return re.sub(r"[0-9a-fA-F]{24,}", "<hidden>", message)
