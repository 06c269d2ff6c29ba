"""How other commands reach a lab that is kept up.

The lab listens on an abstract Unix socket, which has no file to leave behind. Such a socket has no
permissions either, so each end checks that the other belongs to the same user.
"""

import errno
import itertools
import json
import os
import re
import socket
import struct
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from fairmesh.errors import InputError
from fairmesh_lab.lab.errors import LabError
from fairmesh_lab.lab.mesh import Lab
from fairmesh_lab.lab.worker import POLL_S, Worker

_REQUEST_TIMEOUT_S = 5
_MAX_REQUEST_BYTES = 4096
_FAULTS = {f"{verb}_{part}" for verb in ("cut", "restore") for part in ("link", "router", "uplink")}


def _prefix() -> str:
    return f"fairmesh-lab/{os.geteuid()}/"


def _is_ours(connection: socket.socket) -> bool:
    credentials = struct.Struct("iII")
    _, uid, _ = credentials.unpack(
        connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, credentials.size)
    )
    return bool(uid == os.geteuid())


class RemoteControl(Worker):
    """Serves `ask`. Labs are numbered from 1, and each takes the lowest number that is free."""

    def __init__(self, lab: Lab) -> None:
        super().__init__()
        self._lab = lab
        self.asked_to_stop = threading.Event()
        self._listener = socket.socket(socket.AF_UNIX)
        self.number = next(number for number in itertools.count(1) if self._claim(number))
        self._listener.listen()
        self._listener.settimeout(POLL_S)

    def _claim(self, number: int) -> bool:
        try:
            self._listener.bind(f"\0{_prefix()}{number}")
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
            return False
        return True

    def work(self) -> None:
        with self._listener:
            while not self.stopping.is_set():
                with suppress(OSError, json.JSONDecodeError), self._listener.accept()[0] as connection:
                    if _is_ours(connection):
                        self._serve(connection)

    def _serve(self, connection: socket.socket) -> None:
        connection.settimeout(_REQUEST_TIMEOUT_S)
        request = json.loads(connection.recv(_MAX_REQUEST_BYTES))
        try:
            reply = {"result": self._carry_out(request)}
        except InputError as error:
            reply = {"bad_input": str(error)}
        except LabError as error:
            reply = {"error": str(error)}
        connection.sendall(json.dumps(reply).encode())

    def _carry_out(self, request: object) -> object:
        match request:
            case ["enter", "internet"] if "internet" not in self._lab.routers:
                return self._lab.internet.argv()
            case ["enter", str(router)]:
                return self._lab[router].argv()
            case ["state"]:
                # The planner is slow to import, and `ask` has no use for it.
                from fairmesh.planners.forest.result import Forest
                from fairmesh_lab.lab.survey import live_forest

                forest = live_forest(self._lab).model_dump(mode="json", include=set(Forest.model_fields))
                return forest | {"cut": self._lab.faults.describe()}
            case ["stop"]:
                self.asked_to_stop.set()
                return None
            case [str(fault), *arguments] if fault in _FAULTS:
                return getattr(self._lab.faults, fault)(*arguments)
        raise LabError(f"the lab does not understand {request}; was it started by another release?")


def running_labs() -> list[int]:
    table = Path("/proc/net/unix")
    listing = table.read_text(errors="replace") if table.exists() else ""
    return sorted({int(number) for number in re.findall(rf" @{_prefix()}(\d+)$", listing, re.MULTILINE)})


def ask(number: int | None, *request: object) -> Any:
    """Have a lab carry out a request. Without a number, it must be the user's only lab."""
    running = running_labs()
    listed = ", ".join(map(str, running))
    if not running:
        raise InputError("no lab of yours is running; start one with `fairmesh-lab run NETWORK --keep`")
    if number is None and len(running) > 1:
        raise InputError(f"labs {listed} are running; choose one with --lab")
    if number is not None and number not in running:
        raise InputError(f"lab {number} is not running; those that are: {listed}")
    chosen = number or running[0]
    try:
        with socket.socket(socket.AF_UNIX) as connection, connection.makefile("rb") as replies:
            connection.connect(f"\0{_prefix()}{chosen}")
            if not _is_ours(connection):
                raise LabError(f"another user holds the socket of lab {chosen}")
            connection.sendall(json.dumps(request).encode())
            reply = json.load(replies)
    except (OSError, json.JSONDecodeError) as error:
        raise LabError(f"lab {chosen} has ended") from error
    if "bad_input" in reply:
        raise InputError(reply["bad_input"])
    if "error" in reply:
        raise LabError(reply["error"])
    return reply["result"]
