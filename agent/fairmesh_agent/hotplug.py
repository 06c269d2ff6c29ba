"""OpenWrt's hotplug events, on a change of gateway or of health."""

import asyncio
import logging
import os
import signal
from collections.abc import Callable
from contextlib import suppress
from subprocess import DEVNULL

from fairmesh_agent.protocol.status import Status

log = logging.getLogger(__name__)

COMMAND = ("hotplug-call", "fairmesh")
LOOK_EVERY_S = 1.0
TIMEOUT_S = 30.0


class Hotplug:
    """Compares states rather than queueing changes, so slow scripts end up with the present one."""

    def __init__(
        self, scripts_dir: str, read_status: Callable[[], Status], read_problems: Callable[[], list[str]]
    ) -> None:
        self._scripts_dir = scripts_dir
        self._read_status = read_status
        self._read_problems = read_problems
        self._told: dict[str, str] = {}

    async def run(self) -> None:
        while True:
            await asyncio.sleep(LOOK_EVERY_S)
            await self.tell_changes()

    async def tell_changes(self) -> None:
        if not self._has_scripts():  # most routers have none, and a status takes time to make
            self._told = {}
            return
        status = self._read_status()
        problems = status.problems + self._read_problems()
        state = {
            "GATEWAY": status.gateway or "",
            "HEALTH": "offline" if status.role == "detached" else "degraded" if problems else "ok",
        }
        facts = state | {"ROLE": status.role, "PARENT": status.parent or "", "PROBLEMS": "\n".join(problems)}
        for name, value in state.items():
            if value != (previous := self._told.get(name)):
                self._told[name] = value
                await _call_scripts(facts | {"ACTION": name.lower(), "PREVIOUS": previous or ""})

    def _has_scripts(self) -> bool:
        try:
            return bool(os.listdir(self._scripts_dir))
        except OSError:
            return False


async def _call_scripts(event: dict[str, str]) -> None:
    # Names come from other routers, and an environment cannot hold a NUL.
    environment = os.environ | {name: value.replace("\0", "?") for name, value in event.items()}
    process = await asyncio.create_subprocess_exec(
        *COMMAND, env=environment, stdin=DEVNULL, stdout=DEVNULL, start_new_session=True
    )
    try:
        async with asyncio.timeout(TIMEOUT_S):
            await process.wait()
    except TimeoutError:
        log.warning("the hotplug scripts took more than %g s, and were stopped", TIMEOUT_S)
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            await process.wait()
