"""What runs beside routing if it is configured: the link to a controller, metrics, and hotplug events.

Their libraries are imported only then. Whatever goes wrong in them is reported, and routing goes on.
"""

import asyncio
import gc
import logging
import os
import sys
from collections.abc import Awaitable, Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any

from fairmesh_agent.config import ControllerConfig, MetricsConfig
from fairmesh_agent.daemon import Daemon
from fairmesh_agent.errors import AgentError
from fairmesh_agent.tasks import cancel_firmly

if TYPE_CHECKING:
    from fairmesh_agent.control.follower import Follower
    from fairmesh_agent.metrics import Exporter

log = logging.getLogger(__name__)

RESTART_AFTER_S = 10.0


class Extras:
    def __init__(
        self, daemon: Daemon, tasks: asyncio.TaskGroup, read_status: Callable[[], dict[str, Any]]
    ) -> None:
        self._daemon = daemon
        self._tasks = tasks
        self._read_status = read_status
        self._running: dict[str, asyncio.Task[None]] = {}
        self._faults: dict[str, str] = {}
        self._follower: Follower | None = None
        self._exporter: Exporter | None = None
        self._controller_config: ControllerConfig | None = None
        self._metrics_config = MetricsConfig()
        if scripts := os.environ.get("FAIRMESH_HOTPLUG"):
            from fairmesh_agent.hotplug import Hotplug

            hotplug = Hotplug(scripts, daemon.protocol_status, lambda: daemon.problems() + self.problems())
            self._start("hotplug events", hotplug.run)

    def follow_config(self) -> None:
        config = self._daemon.config
        if config.controller != self._controller_config:
            self._controller_config = config.controller
            self._follow_controller(config.controller)
        if config.metrics != self._metrics_config:
            self._metrics_config = config.metrics
            self._export_metrics(config.metrics)

    def stop(self, keep_radio: bool) -> None:
        self._drop_plan(keep_radio)
        for name in list(self._running):
            self._cancel(name)

    def controller_status(self) -> dict[str, Any] | None:
        config = self._controller_config
        if self._follower is None and config is not None:  # its library is still loading, or missing
            unknown = dict.fromkeys(("heard", "rollout", "phase"))
            return {"broker": str(config.broker), "connected": False, "notes": [], "refused": {}} | unknown
        return self._follower.status() if self._follower else None

    def problems(self) -> list[str]:
        link = self._follower.problems() if self._follower else []
        return [*self._faults.values(), *link, *(self._exporter.problems.values() if self._exporter else ())]

    def _follow_controller(self, config: ControllerConfig | None) -> None:
        """A plan outlives a change of broker or key."""

        async def converse(config: ControllerConfig) -> None:
            await _load("fairmesh_agent.control.link", "it needs aiomqtt")
            from fairmesh_agent.control.follower import Follower
            from fairmesh_agent.control.link import Link

            if self._follower is None:
                self._follower = Follower(self._daemon, config)
                self._start("following plans", self._follower.run)
            self._follower.config = config
            await Link(self._follower).run()

        self._cancel("the link to the controller")
        if config is not None:
            self._start("the link to the controller", lambda: converse(config))
            return
        if self._follower:
            self._follower.release()
        self._drop_plan(keep_radio=False)

    def _drop_plan(self, keep_radio: bool) -> None:
        self._cancel("following plans")
        follower, self._follower = self._follower, None
        if follower:
            follower.close()
            if not keep_radio:
                self._tasks.create_task(follower.restore_radio())

    def _export_metrics(self, config: MetricsConfig) -> None:
        async def export() -> None:
            await _load("fairmesh_agent.metrics", "they need prometheus-client")
            from fairmesh_agent.metrics import Exporter

            self._exporter = Exporter(config, self._read_status)
            await self._exporter.run()

        self._cancel("metrics")
        self._exporter = None
        if config != MetricsConfig():
            self._start("metrics", export)

    def _start(self, name: str, job: Callable[[], Awaitable[None]]) -> None:
        async def supervise() -> None:
            while True:
                try:
                    await job()
                except AgentError as error:
                    self._fault(name, str(error))
                    return
                except Exception as error:
                    self._fault(name, repr(error))
                await asyncio.sleep(RESTART_AFTER_S)
                self._faults.pop(name, None)

        self._running[name] = self._tasks.create_task(supervise())

    def _cancel(self, name: str) -> None:
        self._faults.pop(name, None)
        if task := self._running.pop(name, None):
            cancel_firmly(task)

    def _fault(self, name: str, why: str) -> None:
        self._faults[name] = f"{name} failed: {why}"
        log.warning("%s", self._faults[name])


async def _load(module: str, need: str) -> None:
    """In a thread: on a small router it takes seconds, for which neighbours must not be left unanswered."""
    is_new = module not in sys.modules
    try:
        await asyncio.to_thread(import_module, module)
    except ImportError as error:
        raise AgentError(f"{need} ({error})") from None
    if is_new:
        gc.freeze()  # the modules stay for good, and a collection that walks them delays packets
