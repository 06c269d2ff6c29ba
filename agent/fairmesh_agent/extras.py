"""What runs beside routing if it is configured: the link to a controller, metrics, and hotplug events.

Their libraries are imported only then. Whatever goes wrong in them is reported, and routing goes on.
"""

import asyncio
import logging
import os
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Any

from fairmesh_agent.config import ControllerConfig, MetricsConfig
from fairmesh_agent.daemon import Daemon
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
        return self._follower.status() if self._follower else None

    def problems(self) -> list[str]:
        link = [self._follower.link_problem] if self._follower and self._follower.link_problem else []
        return [*self._faults.values(), *link, *(self._exporter.problems.values() if self._exporter else ())]

    def _follow_controller(self, config: ControllerConfig | None) -> None:
        """A plan outlives a change of broker or key."""
        self._cancel("the link to the controller")
        if config is None:
            if self._follower:
                self._follower.release()
            self._drop_plan(keep_radio=False)
            return
        try:
            from fairmesh_agent.control.follower import Follower
            from fairmesh_agent.control.link import Link
        except ImportError as error:
            self._fault("the link to the controller", f"it needs aiomqtt ({error})")
            return
        if self._follower is None:
            self._follower = Follower(self._daemon, config)
            self._start("following plans", self._follower.run)
        self._follower.config = config
        self._start("the link to the controller", Link(self._follower).run)

    def _drop_plan(self, keep_radio: bool) -> None:
        self._cancel("following plans")
        follower, self._follower = self._follower, None
        if follower:
            follower.close()
            if not keep_radio:
                self._tasks.create_task(follower.restore_radio())

    def _export_metrics(self, config: MetricsConfig) -> None:
        self._cancel("metrics")
        self._exporter = None
        if config == MetricsConfig():
            return
        try:
            from fairmesh_agent.metrics import Exporter
        except ImportError as error:
            self._fault("metrics", f"they need prometheus-client ({error})")
            return
        self._exporter = Exporter(config, self._read_status)
        self._start("metrics", self._exporter.run)

    def _start(self, name: str, job: Callable[[], Awaitable[None]]) -> None:
        async def supervise() -> None:
            while True:
                try:
                    await job()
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
