"""Measuring a planner as a user runs it: the command, in a process of its own."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Generic

from fairmesh.network import Network, save_network
from fairmesh.planners.common.planner import P, Planner, S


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
        with Path(folder, "plan.json").open("w+") as output, Path(folder, "errors").open("w+") as errors:
            started_at = time.monotonic()
            process = subprocess.Popen(command, stdout=output, stderr=errors)
            _, status, usage = os.wait4(process.pid, 0)
            wall_s = time.monotonic() - started_at
            process.returncode = os.waitstatus_to_exitcode(status)
            output.seek(0)
            errors.seek(0)
            if not (text := output.read()):
                raise RuntimeError(f"{planner.name} ({method}) failed: {errors.read()}")
    return Measured(planner.plan_type.model_validate_json(text), wall_s, usage.ru_maxrss / 1024)


def figure(value: float | None, spec: str = ".4g") -> str:
    """A table's cell; a dash where there is no value."""
    return "–" if value is None else format(value, spec)
