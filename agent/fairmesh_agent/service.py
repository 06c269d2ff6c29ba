"""The life of the agent's process: starting, signals, reloading, answering for its status, and stopping."""

import asyncio
import gc
import json
import logging
import signal
import socket
import traceback
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from fairmesh_agent import __version__
from fairmesh_agent.config import Config, load_config
from fairmesh_agent.daemon import Daemon
from fairmesh_agent.errors import AgentError, ConfigError
from fairmesh_agent.extras import Extras
from fairmesh_agent.linux import systemd
from fairmesh_agent.log import set_log_level, start_logging
from fairmesh_agent.status_socket import TIMEOUT_S, StatusListener

log = logging.getLogger(__name__)

SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGHUP}
STATUS_REST_S = 0.01
COUNTING_WAIT_S = 1.0
ROUTES_AT_ONCE = 100


def serve(path: Path, config: Config, keep_routes: bool) -> None:
    """Route until a signal says to stop. A fault of our own ends the process and leaves the routes."""
    start_logging(config.log_level)
    try:
        with _claim_network_namespace(), closing(StatusListener(config.state_dir)) as listener:
            asyncio.run(_run(path.absolute(), config, listener, keep_routes))
    except (ExceptionGroup, OSError) as raised:
        error = raised.exceptions[0] if isinstance(raised, ExceptionGroup) else raised
        if isinstance(error, OSError):
            raise AgentError(f"the kernel lacks or refused something that routing needs: {error}") from None
        raise error from None


async def _run(path: Path, config: Config, listener: StatusListener, keep_routes: bool) -> None:
    loop = asyncio.get_running_loop()
    ending: asyncio.Future[bool] = loop.create_future()

    def end(keeping_routes: bool) -> None:
        if not ending.done():
            ending.set_result(keeping_routes)

    def reload() -> None:
        if not ending.done():
            service.reload()

    def fail(_: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        if _is_our_fault(context) and not ending.done():
            ending.set_exception(context["exception"])

    loop.set_exception_handler(fail)
    loop.add_signal_handler(signal.SIGINT, end, False)
    loop.add_signal_handler(signal.SIGTERM, end, keep_routes)
    loop.add_signal_handler(signal.SIGUSR1, end, True)
    loop.add_signal_handler(signal.SIGHUP, reload)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)

    async with asyncio.TaskGroup() as tasks:
        service = _Service(path, config, listener, tasks)
        keeping_routes = await ending
        signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)  # a second one must not cut the clean-up short
        service.stop(keeping_routes)


class _Service:
    """The daemon, and all that runs beside it."""

    def __init__(
        self, path: Path, config: Config, listener: StatusListener, tasks: asyncio.TaskGroup
    ) -> None:
        self._path = path
        self._listener = listener
        self._reload_problem: str | None = None
        log.info("fairmesh-agent %s starts as %s", __version__, config.settings.node_id)
        if not config.settings.keys:
            log.warning("there is no key: anyone in range can steer this router's traffic")
        if listener.problem:
            log.warning("%s", listener.problem)
        self._daemon = Daemon(config, tasks)
        self._daemon.start()
        self._answering = tasks.create_task(self._answer_status_requests())
        self._extras = Extras(self._daemon, tasks, self._status)
        self._extras.follow_config()
        if timeout_s := systemd.watchdog_timeout_s():
            self._daemon.every(timeout_s / 3, lambda: systemd.notify("WATCHDOG=1"))
        gc.freeze()  # the modules stay for good, and a collection that walks them delays packets
        gc.enable()
        systemd.notify("READY=1")

    def stop(self, keep_routes: bool) -> None:
        systemd.notify("STOPPING=1")
        self._answering.cancel()
        self._extras.stop(keep_radio=keep_routes)
        self._daemon.stop(keep_routes)
        log.info("stopped, and %s", "left the routes in place" if keep_routes else "removed the routes")

    def reload(self) -> None:
        systemd.notify_reloading()
        try:
            config = load_config(self._path)
            _check_reloadable(self._daemon.config, config)
        except ConfigError as error:
            self._reload_problem = f"the reload was refused, and the old configuration stays: {error}"
            log.warning("%s", self._reload_problem)
        else:
            self._reload_problem = None
            set_log_level(config.log_level)
            self._daemon.reconfigure(config)
            self._extras.follow_config()
            log.info("reloaded %s", self._path)
        systemd.notify("READY=1")

    async def _answer_status_requests(self) -> None:
        """One at a time, so that no number of askers can take more than one answer's memory."""
        loop = asyncio.get_running_loop()
        self._listener.socket.setblocking(False)
        while True:
            try:
                connection, _ = await loop.sock_accept(self._listener.socket)
                with connection:
                    with suppress(TimeoutError):
                        async with asyncio.timeout(COUNTING_WAIT_S):
                            await self._daemon.datapath.connections.counting.run()
                    async with asyncio.timeout(TIMEOUT_S / 2):
                        for piece in self._status_in_pieces():
                            await loop.sock_sendall(connection, piece.encode())
                            await asyncio.sleep(0)
            except OSError as error:
                log.debug("a status request went unanswered: %s", error)
            await asyncio.sleep(STATUS_REST_S)

    def _status_in_pieces(self) -> Iterator[str]:
        """One JSON object. Its mesh routes may be thousands, too many to put into words at once."""
        routes = self._daemon.mesh_routes()
        yield json.dumps(self._status())[:-1] + ', "mesh_routes": ['
        for start in range(0, len(routes), ROUTES_AT_ONCE):
            yield ", " * bool(start) + json.dumps(routes[start : start + ROUTES_AT_ONCE], default=vars)[1:-1]
        yield "]}\n"

    def _status(self) -> dict[str, Any]:
        status = self._daemon.status()
        status["problems"] += filter(None, (self._listener.problem, self._reload_problem))
        status["problems"] += self._extras.problems()
        status["config_file"] = str(self._path)
        status["controller"] = self._extras.controller_status()
        return status


def _is_our_fault(context: dict[str, Any]) -> bool:
    """A broken connection leaves errors in aiomqtt's futures and callbacks, and those must not stop us."""
    if "exception" not in context or "future" in context:
        return False
    frames = traceback.walk_tb(context["exception"].__traceback__)
    return any(frame.f_globals.get("__name__", "").startswith("fairmesh_agent") for frame, _ in frames)


def _check_reloadable(running: Config, new: Config) -> None:
    def fixed(config: Config) -> dict[str, object]:
        return {
            "node_id": config.settings.node_id,
            "state_dir": config.state_dir,
            "[kernel] table": config.kernel.table,
            "[kernel] protocol": config.kernel.protocol,
            "[kernel] priority": config.kernel.priority,
        }

    if changed := [name for name, value in fixed(new).items() if value != fixed(running)[name]]:
        raise ConfigError(f"to change {' and '.join(changed)}, stop the agent and start it again")


def _claim_network_namespace() -> socket.socket:
    """An abstract socket belongs to a network namespace and ends with its process: a lock without a file."""
    claim = socket.socket(socket.AF_UNIX)
    try:
        claim.bind("\0fairmesh/agent")
    except OSError:
        claim.close()
        raise AgentError("another agent is running in this network namespace") from None
    return claim
