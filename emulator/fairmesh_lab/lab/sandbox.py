"""The namespaces that hold a whole lab, seen from outside. `init.py` is the inside."""

import json
import os
import re
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakSet

from fairmesh_lab.lab import programs
from fairmesh_lab.lab.errors import LabError, NoNamespacesError

_INIT = Path(__file__).with_name("init.py")
_MAX_REPLY_BYTES = 8192


class Sandbox:
    def __init__(self) -> None:
        if sys.platform != "linux":
            raise NoNamespacesError("network namespaces exist only on Linux")
        programs.require("unshare", "nsenter")
        self._lock = threading.Lock()
        self._sockets: WeakSet[socket.socket] = WeakSet()
        self._processes: list[subprocess.Popen[Any]] = []
        # Root does without a user namespace if it can: in one, it could not read other users' files.
        for self.rootless in (False, True) if os.geteuid() == 0 else (True,):
            if (refusal := self._start_init()) is None:
                return
        raise NoNamespacesError(f"namespaces cannot be made here ({refusal})")

    def _start_init(self) -> str | None:
        """Returns the reason if that fails."""
        self._init, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        user = ["--user", "--map-root-user"] if self.rootless else []
        unshare = ["unshare", *user, "--net", "--mount", "--pid", "--fork", "--kill-child"]
        with theirs:
            self._unshare = subprocess.Popen(
                [*unshare, sys.executable, "-I", "-S", _INIT],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                env=programs.environment(),
                text=True,
                start_new_session=True,  # Ctrl-C is for the owner, which may still want to read results.
            )
        if self._init.recv(_MAX_REPLY_BYTES):
            return None
        self._init.close()
        return self._unshare.communicate()[1].strip()

    def _ask(self, *request: object) -> tuple[dict[str, Any], list[int]]:
        with self._lock:
            try:
                self._init.send(json.dumps(request).encode())
                reply, descriptors, _, _ = socket.recv_fds(self._init, _MAX_REPLY_BYTES, 1)
            except OSError:
                reply = b""
        if not reply:
            raise LabError("the lab has ended")
        return json.loads(reply), descriptors

    def create_container(self, name: str, sysctls: dict[str, int]) -> int:
        """The process id of the new container's init. `sysctls` are paths under /proc/sys/net."""
        reply, _ = self._ask("container", re.sub(r"[^A-Za-z0-9-]", "-", name)[:63], sysctls)
        if "error" in reply:
            raise NoNamespacesError(f"namespaces cannot be made here ({reply['error']})")
        return int(reply["pid"])

    def open_socket(self, pid: int, family: int, kind: int, protocol: int) -> socket.socket:
        reply, descriptors = self._ask("socket", pid, family, kind, protocol)
        if not descriptors:
            raise LabError(f"cannot open a socket in the lab: {reply.get('error', 'too many open files')}")
        opened = socket.socket(fileno=descriptors[0])
        opened.set_inheritable(False)
        self._sockets.add(opened)
        return opened

    def adopt(self, process: subprocess.Popen[Any]) -> None:
        """Reap this process at the end, if nobody has by then."""
        with self._lock:
            self._processes = [known for known in self._processes if known.returncode is None] + [process]

    def close(self) -> None:
        """Returns once every process of the lab is gone."""
        if self._unshare.returncode is not None:
            return
        for opened in list(self._sockets):  # Each would keep a network namespace alive.
            opened.close()
        with suppress(OSError):
            self._init.shutdown(socket.SHUT_RDWR)
        self._init.close()
        self._unshare.communicate()
        for process in self._processes:
            process.wait()
