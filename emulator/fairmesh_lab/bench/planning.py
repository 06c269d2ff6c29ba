"""Measuring a planner as a user runs it: the command, in a process of its own."""

import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Generic

from fairmesh.network import Network, save_network
from fairmesh.planners.common.planner import P, Planner, S
from fairmesh_lab.bench import stopwatch


@dataclass(frozen=True)
class Measured(Generic[P]):
    plan: P
    wall_s: float
    """From starting the process to its end, so Python's start-up counts."""
    peak_mib: float

    @property
    def first_plan_s(self) -> float | None:
        return next((step.seconds for step in self.plan.history if step.objective is not None), None)


def measure(
    planner: Planner[S, P], network: Network, *, method: str = "auto", time_limit_s: float, seed: int = 0
) -> Measured[P]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network.json")
        save_network(network, path)
        command = [sys.executable, "-m", "fairmesh", "plan", planner.name, str(path), "--json"]
        command += ["--method", method, "--time-limit", str(time_limit_s), "--seed", str(seed)]
        usage = Path(folder, "usage")
        done = subprocess.run(
            [sys.executable, "-m", stopwatch.__name__, str(usage), *command],
            capture_output=True,
            text=True,
            check=False,
        )
        if not done.stdout:
            raise RuntimeError(f"{planner.name} ({method}) failed: {done.stderr}")
        wall_s, peak_mib = map(float, usage.read_text().split())
    return Measured(planner.plan_type.model_validate_json(done.stdout), wall_s, peak_mib)


def figure(value: float | None, spec: str = ".4g") -> str:
    """A table's cell; a dash where there is no value."""
    return "–" if value is None else format(value, spec)
