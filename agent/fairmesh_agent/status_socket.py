"""The status socket: whoever connects is sent one JSON object, and nothing is read from them."""

import json
import os
import socket
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fairmesh_agent.errors import AgentError

SOCKET_NAME = "status.sock"
TIMEOUT_S = 10.0


def read_status(state_dir: Path) -> dict[str, Any]:
    """What `fairmesh-agent status --json` prints."""
    try:
        with _connect(state_dir) as connection, connection.makefile("rb") as stream:
            status: dict[str, Any] = json.load(stream)
            return status
    except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
        raise AgentError(
            f"no agent is running with state_dir {state_dir}; name another with --config or --state-dir"
        ) from None
    except (OSError, ValueError) as error:
        raise AgentError(f"the agent in {state_dir} gave no status: {error}") from None


class StatusListener:
    """Listens in `state_dir`, or in the abstract namespace where the disk is read-only or full."""

    def __init__(self, state_dir: Path) -> None:
        with suppress(OSError), _connect(state_dir):
            raise AgentError(f"another agent is running with state_dir {state_dir}")
        self.socket = socket.socket(socket.AF_UNIX)
        self.problem: str | None = None
        self._path = state_dir / SOCKET_NAME
        try:
            state_dir.mkdir(parents=True, exist_ok=True)
            self._path.unlink(missing_ok=True)
            with _file_address(state_dir) as address:
                self.socket.bind(address)
        except OSError as error:
            self.socket.bind(_abstract_address(state_dir))
            self.problem = (
                f"state_dir {state_dir} cannot be written ({error.strerror}): "
                "status answers only within this network namespace"
            )
        else:
            with suppress(OSError):
                self._path.chmod(0o666)  # it holds no secret, and takes no orders
        self.socket.listen()

    def close(self) -> None:
        self.socket.close()
        if self.problem is None:
            with suppress(OSError):
                self._path.unlink()


def _connect(state_dir: Path) -> socket.socket:
    try:
        with _file_address(state_dir) as address:
            return _connect_to(address)
    except OSError as error:
        try:
            return _connect_to(_abstract_address(state_dir))
        except OSError:
            raise error from None


def _connect_to(address: str) -> socket.socket:
    connection = socket.socket(socket.AF_UNIX)
    try:
        connection.settimeout(TIMEOUT_S)
        connection.connect(address)
    except OSError:
        connection.close()
        raise
    return connection


@contextmanager
def _file_address(state_dir: Path) -> Iterator[str]:
    """A socket's path may have 107 bytes, so a deep folder is reached through a descriptor."""
    path = state_dir / SOCKET_NAME
    if len(bytes(path)) < 108:
        yield str(path)
        return
    folder = os.open(state_dir, os.O_PATH)
    try:
        yield f"/proc/self/fd/{folder}/{SOCKET_NAME}"
    finally:
        os.close(folder)


def _abstract_address(state_dir: Path) -> str:
    return f"\0fairmesh/status/{zlib.crc32(os.fsencode(os.path.realpath(state_dir))):08x}"
