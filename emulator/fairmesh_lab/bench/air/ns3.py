"""The service level of a forest, as ns-3's 802.11 delivers it.

`trial.cc` reads the decoding range in metres, the seconds to simulate, the share that must arrive and a seed;
then for each router x and y, its parent's number and their channel's (−1 at a gateway), and its Mbit/s.
"""

import math
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from itertools import combinations
from pathlib import Path

from fairmesh.errors import InputError
from fairmesh.network.model import Channel, Network
from fairmesh.planners.forest.result import Forest
from fairmesh.planners.forest.traffic import Traffic
from fairmesh.storage import write_whole
from fairmesh_lab.lab.errors import LabUnavailableError

ONE_HOP_MBPS = 5.24
"""What one link delivers while all others are silent."""
SECONDS = 5.0
SHARE = 0.9
RESOLUTION = 1.025
"""The levels that are tried are the powers of this."""

_SOURCE = Path(__file__).with_name("trial.cc")
_MODULES = ("core", "network", "mobility", "propagation", "wifi")
_PACKAGES = "on Debian, install g++, libns3-dev and libgsl-dev"
_FIRST_STRIDE = 4
_MOST_STRIDE = 256


@cache
def program() -> Path:
    """Built once for each source and each ns-3. The answers of its trials are kept beside it."""
    if not shutil.which("g++"):
        raise LabUnavailableError(f"it needs a compiler and ns-3: {_PACKAGES}")
    found = subprocess.run(["g++", "-print-file-name=libns3-wifi.so"], capture_output=True, text=True)
    library = Path(found.stdout.strip())
    if not library.is_absolute():
        raise LabUnavailableError(f"it needs ns-3: {_PACKAGES}")
    version = sha256(_SOURCE.read_bytes() + library.resolve().name.encode()).hexdigest()[:16]
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "fairmesh", "ns3", version)
    if not (binary := folder / "trial").exists():
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            fresh = Path(scratch, "trial")
            command = ["g++", "-std=c++17", "-O1", str(_SOURCE), "-o", str(fresh)]
            built = subprocess.run(command + [f"-lns3-{name}" for name in _MODULES], capture_output=True)
            if built.returncode:
                cause = built.stderr.decode(errors="replace")[-300:]
                raise LabUnavailableError(f"its program does not build ({_PACKAGES}): {cause}")
            fresh.replace(binary)
    return binary


def decoding_range_m(network: Network) -> float | None:
    """A distance within which routers have a link, and beyond which they have none, if there is one."""
    places = _places(network)
    linked = network.all_arcs()
    longest_m = max(math.dist(places[a], places[b]) for a, b in linked)
    apart_m = [math.dist(places[a], places[b]) for a, b in combinations(places, 2) if (a, b) not in linked]
    nearest_m = min(apart_m, default=2 * longest_m)
    return (longest_m + nearest_m) / 2 if nearest_m > longest_m else None


def _places(network: Network) -> dict[str, tuple[float, float]]:
    return {node.id: (node.properties.x_m or 0.0, node.properties.y_m or 0.0) for node in network.nodes}


class Replay:
    """A forest on a network whose links all have a channel and `ONE_HOP_MBPS`. Uplinks are unlimited."""

    def __init__(self, network: Network, forest: Forest, seed: int = 1) -> None:
        if (range_m := decoding_range_m(network)) is None:
            raise InputError(f"{network.label}: no radio range gives these links and no others")
        traffic = Traffic(network, forest.parents, forest.gateways, forest.links)
        if (summary := traffic.summary()).unreachable:
            raise InputError(f"{network.label}: the forest leaves out {summary.unreachable[0]}")
        self.predicted = summary.service_level or 1.0
        self._range_m, self._seed = range_m, seed
        places = _places(network)
        numbers = {router: number for number, router in enumerate(places)}
        channels: dict[Channel | None, int] = {}
        self._routers = []
        for router, (x_m, y_m) in places.items():
            parent = channel = -1
            if link := traffic.link_of.get(router):
                parent, channel = (
                    numbers[link.target],
                    channels.setdefault(link.medium.channel, len(channels)),
                )
            self._routers.append((f"{x_m} {y_m} {parent} {channel}", traffic.nodes[router].total_demand_mbps))

    def trial(self, level: float, seconds: float = SECONDS, share: float = SHARE) -> tuple[bool, float]:
        """Whether every router got its share of `level` times its demand, and the Mbit/s that arrived."""
        lines = [f"{self._range_m:.3f} {seconds} {share} {self._seed}"]
        lines += [f"{router} {level * demand_mbps:.6g}" for router, demand_mbps in self._routers]
        question = "\n".join(lines)
        kept = program().with_name(sha256(question.encode()).hexdigest()[:32])
        if not kept.exists():
            done = subprocess.run([program()], input=question, capture_output=True, text=True, check=True)
            write_whole(kept, done.stdout)
        served, arrived_mbps = kept.read_text().split()
        return served == "1", float(arrived_mbps)

    def service_level(self, seconds: float = SECONDS) -> float:
        first = round(math.log(self.predicted, RESOLUTION))
        last = last_passing(lambda power: self.trial(RESOLUTION**power, seconds)[0], first)
        return float(RESOLUTION ** (last + 0.5))


def last_passing(passes: Callable[[int], bool], first: int) -> int:
    """A number that passes while the next does not: growing strides from `first`, then bisection."""
    upwards = passes(first)
    near, stride = first, _FIRST_STRIDE if upwards else -_FIRST_STRIDE
    while passes(near + stride) == upwards:
        near, stride = near + stride, 2 * stride
        if abs(stride) > _MOST_STRIDE:
            raise RuntimeError("ns-3 gives the same verdict at every load")
    low, high = sorted((near, near + stride))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if passes(middle) else (low, middle)
    return low
