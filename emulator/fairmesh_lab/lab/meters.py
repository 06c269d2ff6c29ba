"""What the routing daemons cost over some time: bytes on the links, processor and memory."""

import time
from typing import NamedTuple

from fairmesh_lab.lab.mesh import Lab


class Cost(NamedTuple):
    control_bytes_per_s: float
    cpu_share: float
    """Of one core."""
    peak_resident_mib: float


class Meters:
    """They run from now on. A restarted daemon counts from its restart, and one that is off as 0."""

    def __init__(self, lab: Lab, daemon: str) -> None:
        self._lab = lab
        self._daemons = {name: router.daemons[daemon] for name, router in lab.routers.items()}
        self._cpu_s = {each.process: each.cpu_s() for each in self._daemons.values() if each.running}
        self._bytes = lab.control_bytes()
        self._began_at = time.monotonic()

    def read(self) -> dict[str, Cost]:
        sent, elapsed_s = self._lab.control_bytes(), time.monotonic() - self._began_at
        return {
            name: Cost(
                (sent[name] - self._bytes[name]) / elapsed_s,
                (daemon.cpu_s() - self._cpu_s.get(daemon.process, 0.0)) / elapsed_s if daemon.running else 0,
                daemon.peak_resident_mib() if daemon.running else 0,
            )
            for name, daemon in self._daemons.items()
        }
