"""Plans in a process of its own, so that a solver can neither stall the controller nor bloat it."""

import asyncio
import json
import os
import sys
from contextlib import suppress
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from fairmesh.errors import InputError
from fairmesh.network.model import Network
from fairmesh.planners import planner_named
from fairmesh.planners.common.planner import DEFAULT_TIME_LIMIT_S
from fairmesh.planners.skipping import plan_reachable

START_UP_S = 120.0
"""Allowed beyond the time limit, for loading the solvers on a slow machine."""
NICENESS = 10


class PlanningError(Exception):
    """The worker died, or overran."""


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    planner: str
    method: str = "auto"
    time_limit_s: float = Field(default=DEFAULT_TIME_LIMIT_S, gt=0, le=86400)
    seed: int = Field(default=0, ge=0)
    settings: dict[str, Any] = {}
    skip_unreachable: bool = False


async def plan_apart(request: Request, network: Network) -> dict[str, Any]:
    """The plan as JSON has it. Cancelling ends the process."""
    job = await asyncio.to_thread(lambda: json.dumps([request.model_dump(), network.to_document()]).encode())
    pipe = asyncio.subprocess.PIPE
    command = sys.executable, "-P", "-m", __name__
    # In a session of its own, it does not hear the terminal's Ctrl-C.
    process = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, start_new_session=True)
    try:
        async with asyncio.timeout(request.time_limit_s + START_UP_S):
            output, _ = await process.communicate(job)
    except TimeoutError:
        raise PlanningError("the planner overran its time limit, and was stopped") from None
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
    if process.returncode:
        raise PlanningError(f"the planner ended with status {process.returncode}; see the controller's log")
    answer = json.loads(output)
    if "error" in answer:
        raise InputError(answer["error"])
    plan: dict[str, Any] = answer["plan"]
    return plan


def _work() -> None:
    os.nice(NICENESS)
    # Whatever a solver prints must not get into the answer.
    with open(os.dup(sys.stdout.fileno()), "w") as answer:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        asked, document = json.load(sys.stdin)
        request, network = Request.model_validate(asked), Network.model_validate(document)
        try:
            planner = planner_named(request.planner)
            planner.settings(network, request.settings)
            options = request.model_dump(include={"method", "time_limit_s", "seed", "skip_unreachable"})
            plan = plan_reachable(planner, network, request.settings, **options)
            json.dump({"plan": plan.model_dump(mode="json")}, answer)
        except InputError as error:
            json.dump({"error": str(error)}, answer)


if __name__ == "__main__":
    _work()
