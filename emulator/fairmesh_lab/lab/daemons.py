"""Long-running programs in a container: any service, and the two routing daemons."""

import json
import os
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from signal import SIGHUP, SIGKILL, SIGTERM, SIGUSR1
from typing import Any

from fairmesh_agent.config import DEFAULT_STATE_DIR
from fairmesh_agent.errors import AgentError
from fairmesh_agent.status_socket import read_status
from fairmesh_lab.lab import programs
from fairmesh_lab.lab.container import Command, Container, Process
from fairmesh_lab.lab.errors import LabError, LabTimeoutError
from fairmesh_lab.lab.layout import LAN_PREFIX, MESH_PREFIX
from fairmesh_lab.lab.releases import find_release

Config = dict[str, Any]

_STOP_TIMEOUT_S = 30


class Service:
    """A program that logs to /run/NAME.log in its container, across restarts."""

    def __init__(self, container: Container, name: str, command: Command) -> None:
        self.name = name
        self.command = command
        self.process: Process | None = None
        self.container = container
        self._log = container.path(f"/run/{name}.log")

    @property
    def running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    @property
    def crashed(self) -> bool:
        """It has ended, and not through `stop` or `kill`."""
        return self.process is not None and self.process.poll() is not None

    @property
    def pid(self) -> int:
        """As the host numbers it."""
        if self.process is None or (pid := self.process.inner_pid) is None:
            raise LabError(f"{self.name} is not running on {self.container.name}")
        return pid

    def start(self) -> None:
        if self.running:
            raise LabError(f"{self.name} already runs on {self.container.name}")
        with self._log.open("a") as log:
            self.process = self.container.spawn(self.command, stdout=log, stderr=log)

    def signal(self, number: int) -> None:
        if self.process is not None:
            self.process.send_signal(number)

    def stop(self, number: int = SIGTERM) -> int | None:
        """Signal it and wait for its exit status. None if it was not started."""
        if self.process is None:
            return None
        self.process.send_signal(number)
        try:
            status = self.process.wait(_STOP_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            raise LabTimeoutError(f"{self.name} on {self.container.name} does not stop") from None
        self.process = None
        return status

    def kill(self) -> None:
        self.stop(SIGKILL)

    def restart(self) -> None:
        self.stop()
        self.start()

    def log(self) -> str:
        return self._log.read_text(errors="replace") if self._log.exists() else ""

    def resident_mib(self) -> float:
        pages = int(Path(f"/proc/{self.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 2**20

    def peak_resident_mib(self) -> float:
        words = Path(f"/proc/{self.pid}/status").read_text().split()
        return int(words[words.index("VmHWM:") + 1]) / 1024

    def cpu_s(self) -> float:
        """By the scheduler's nanoseconds: clock ticks are too coarse for an idle daemon."""
        threads = Path(f"/proc/{self.pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


class Agent(Service):
    CONFIG_FILE = "/run/fairmesh.toml"
    _COMMAND = (sys.executable, "-m", "fairmesh_agent", "run", "--config", CONFIG_FILE)

    def __init__(self, container: Container, config: Config) -> None:
        super().__init__(container, "fairmesh", self._COMMAND)
        self.config = {"state_dir": str(DEFAULT_STATE_DIR), **config}
        self.configure()

    def use(self, release: str | None) -> None:
        """From its next start on, run the agent of this git revision. None is the lab's own."""
        self.command = self._COMMAND
        if release is not None:
            folder = find_release(release).install(self.container)
            self.command = ["env", f"PYTHONPATH={folder}", *self._COMMAND]

    def swap(self, release: str | None) -> None:
        """Restart as that release, the way an upgrade does: the routes stay for the next agent to adopt."""
        self.use(release)
        self.stop(SIGUSR1)
        self.start()

    def configure(self, **changes: Any) -> None:
        """Rewrite the config file. Tables are merged, and None removes a key."""
        self.config = _merged(self.config, changes)
        lines = (f"{key} = {_toml(value)}\n" for key, value in self.config.items())
        self.container.path(self.CONFIG_FILE).write_text("".join(lines), encoding="utf-8")

    def reload(self, **changes: Any) -> None:
        self.configure(**changes)
        self.signal(SIGHUP)

    def status(self) -> dict[str, Any] | None:
        """What `fairmesh-agent status --json` prints, or None while the agent does not answer."""
        try:
            return read_status(self.container.path(self.config["state_dir"]))
        except AgentError:
            return None


class Babeld(Service):
    CONFIG_FILE = "/run/babeld.conf"

    def __init__(self, container: Container, interfaces: Iterable[str]) -> None:
        super().__init__(container, "babeld", ["babeld", "-c", self.CONFIG_FILE])
        self._interfaces = list(interfaces)
        self.configure()

    def configure(self, *settings: str) -> None:
        """Rewrite the config file, with these lines ahead of the lab's own."""
        lines = [
            "pid-file /run/babeld.pid",
            "state-file /run/babeld.state",
            "default type wireless",
            *settings,
            # It refuses to start with no interface at all.
            *(f"interface {name}" for name in self._interfaces or ["lo"]),
            *(f"redistribute local ip {prefix} allow" for prefix in MESH_PREFIX.values()),
            "redistribute local deny",
            *(f"redistribute ip {prefix} allow" for prefix in LAN_PREFIX.values()),
            "redistribute ip 0.0.0.0/0 le 0 allow",
            "redistribute ip ::/0 le 0 allow",
            "redistribute deny",
        ]
        self.container.path(self.CONFIG_FILE).write_text("\n".join(lines) + "\n")

    def start(self) -> None:
        programs.require("babeld")
        if not self.running:
            self.container.path("/run/babeld.pid").unlink(missing_ok=True)
        super().start()


def babeld_version() -> str:
    programs.require("babeld")
    said = subprocess.run(["babeld", "-V"], capture_output=True, text=True, env=programs.environment())
    return (said.stdout + said.stderr).strip().removeprefix("babeld-")


def _merged(base: Config, changes: Config) -> Config:
    merged = dict(base)
    for key, value in changes.items():
        merged[key] = _merged(base.get(key) or {}, value) if isinstance(value, dict) else value
    return {key: value for key, value in merged.items() if value is not None}


def _toml(value: object) -> str:
    if isinstance(value, dict):
        pairs = (f"{key} = {_toml(item)}" for key, item in value.items() if item is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)
