"""One machine of the lab: its own network, processes, host name and /run, over the host's other files."""

import os
import shlex
import signal
import socket
import subprocess
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from fairmesh_lab.lab import programs
from fairmesh_lab.lab.errors import LabError, LabTimeoutError
from fairmesh_lab.lab.sandbox import Sandbox
from fairmesh_lab.lab.waiting import wait_for

Command = str | Sequence[str | Path]
"""A string is run by the shell."""

# A new namespace inherits some settings from the host, and a lab must behave alike everywhere.
_SYSCTLS = {
    "ipv4/ip_forward": 0,
    "ipv4/conf/all/rp_filter": 0,
    "ipv4/conf/default/rp_filter": 0,
    "ipv6/conf/all/accept_dad": 0,
    "ipv6/conf/default/accept_dad": 0,
    "ipv6/conf/default/accept_ra": 0,
}


def add_address(address: str, device: str) -> str:
    """The ip command. Without `nodad`, an IPv6 address is unusable for a moment even where DAD is off."""
    return f"address add {address} dev {device}{' nodad' if ':' in address else ''}"


class Process(subprocess.Popen[str]):
    """A command in a container. `pid` is the nsenter that waits for it; signals go to the command itself."""

    @property
    def inner_pid(self) -> int | None:
        """The command's process id as the host numbers it, or None once it has ended."""
        children = Path(f"/proc/{self.pid}/task/{self.pid}/children")
        forked = wait_for(
            lambda: self.poll() is not None or children.read_text(), "nsenter to fork", every_s=0.002
        )
        return int(forked) if isinstance(forked, str) else None

    def send_signal(self, sig: int) -> None:
        if (pid := self.inner_pid) is None:
            return
        with suppress(ProcessLookupError):
            os.kill(pid, sig)
        # nsenter stops when its child does, and would never reap it.
        if sig in (signal.SIGCONT, signal.SIGKILL):
            super().send_signal(signal.SIGCONT)

    def kill(self) -> None:
        self.send_signal(signal.SIGKILL)


class Container:
    def __init__(self, sandbox: Sandbox, name: str, sysctls: dict[str, int] | None = None) -> None:
        self.name = name
        self.pid = sandbox.create_container(name, _SYSCTLS | (sysctls or {}))
        self._sandbox = sandbox

    def _nsenter(self, *namespaces: str) -> list[str]:
        user = ["--user", "--preserve-credentials"] if self._sandbox.rootless else []
        return ["nsenter", f"--target={self.pid}", *user, *namespaces, "--"]

    def argv(self, command: Command = ()) -> list[str]:
        """What to run on the host so that `command` runs in here."""
        words = ["sh", "-c", command] if isinstance(command, str) else map(str, command)
        # A signal that we ignore, as under nohup, would stay ignored in all that we start.
        return ["env", "--default-signal", *self._nsenter("--net", "--mount", "--pid", "--uts"), *words]

    def spawn(self, command: Command, **options: Any) -> Process:
        """Start a command, with the options of `subprocess.Popen`. It ends with the lab at the latest."""
        defaults: dict[str, Any] = {"stdin": subprocess.DEVNULL, "env": programs.environment(), "text": True}
        process = Process(self.argv(command), start_new_session=True, **defaults | options)
        self._sandbox.adopt(process)
        return process

    def run(
        self, command: Command, *, check: bool = True, stdin: str = "", timeout_s: float = 60.0
    ) -> subprocess.CompletedProcess[str]:
        """Run a command to its end, and capture what it prints."""
        shown = command if isinstance(command, str) else shlex.join(map(str, command))
        pipe = subprocess.PIPE
        with self.spawn(command, stdin=pipe, stdout=pipe, stderr=pipe) as process:
            try:
                output, errors = process.communicate(stdin, timeout_s)
            except subprocess.TimeoutExpired:
                raise LabTimeoutError(f"{self.name}: `{shown}` ran for over {timeout_s:g} s") from None
            finally:
                process.kill()
        if check and process.returncode:
            raise LabError(
                f"{self.name}: `{shown}` failed with status {process.returncode}: {errors.strip()}"
            )
        return subprocess.CompletedProcess(shown, process.returncode, output, errors)

    def batch(self, program: str, lines: Iterable[str]) -> str:
        """Hand many commands to one ip, tc or nft. It keeps the host's process ids, to name containers by."""
        if not (script := "".join(f"{line}\n" for line in lines)):
            return ""
        done = subprocess.run(
            [*self._nsenter("--net"), program, "-f" if program == "nft" else "-batch", "-"],
            input=script,
            capture_output=True,
            text=True,
            env=programs.environment(),
            start_new_session=True,
        )
        if done.returncode:
            raise LabError(f"{self.name}: {program} failed: {done.stderr.strip()[:600]}")
        return done.stdout

    def path(self, inside: str) -> Path:
        """Where the host finds one of the container's files. Only those under /run are its own."""
        return Path(f"/proc/{self.pid}/root", inside.lstrip("/"))

    def socket(
        self, family: int = socket.AF_INET, kind: int = socket.SOCK_DGRAM, protocol: int = 0
    ) -> socket.socket:
        """A socket on the container's network, for use in this process. It is closed with the lab."""
        return self._sandbox.open_socket(self.pid, family, kind, protocol)
