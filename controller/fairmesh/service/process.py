"""The life of the controller's process: starting, signals, housekeeping and stopping."""

import asyncio
import logging
import os
import signal
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from ipaddress import ip_address
from pathlib import Path

from aiohttp import web

from fairmesh.errors import InputError
from fairmesh.network.model import Network
from fairmesh.service.controller import Controller
from fairmesh.service.history import History
from fairmesh.service.link import Link
from fairmesh.service.replanning import keep_replanning
from fairmesh.service.staleness import keep_reviewing
from fairmesh.service.store import Store, StoreError
from fairmesh.service.web.api import application
from fairmesh_agent import __version__
from fairmesh_agent.config import Broker, Endpoint
from fairmesh_agent.linux import systemd
from fairmesh_agent.log import start_logging
from fairmesh_agent.tasks import cancel_firmly

log = logging.getLogger(__name__)

HOUSEKEEPING_EVERY_S = 1.0


@dataclass(frozen=True)
class Options:
    broker: Broker
    listen: Endpoint
    state_dir: Path
    control_keys: tuple[bytes, ...] = field(repr=False)
    token: str = field(repr=False)
    files: Mapping[str, Path]
    """Those that it reads, by flag."""
    read_file: Callable[[], Network]
    replan_gain: float | None
    replan_every_s: float


def serve(options: Options) -> None:
    """Until SIGTERM or Ctrl-C."""
    start_logging("info")
    logging.getLogger("fairmesh").setLevel(logging.INFO)
    with closing(Store(options.state_dir)) as store:
        store.note_files(options.files)
        asyncio.run(_run(Controller(options.control_keys, store, options.read_file()), options))


async def _run(controller: Controller, options: Options) -> None:
    loop, stopping = asyncio.get_running_loop(), asyncio.Event()
    loop.set_exception_handler(_log_fault)
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stopping.set)
    loop.add_signal_handler(signal.SIGHUP, _reload, controller, options)

    history = History(controller)
    app = application(controller, history, options.token, ip_address(options.listen.host).is_loopback)
    # A planner is stopped when whoever asked for it goes away.
    runner = web.AppRunner(app, access_log=None, handler_cancellation=True, shutdown_timeout=1.0)
    await runner.setup()
    try:
        await _listen(runner, options.listen)
        async with asyncio.TaskGroup() as tasks:
            jobs = [Link(controller, options.broker).run(), _keep_house(controller)]
            jobs += [history.run(), keep_reviewing(controller)]
            if options.replan_gain is not None:
                jobs.append(keep_replanning(controller, options.replan_gain, options.replan_every_s))
            running = [tasks.create_task(job) for job in jobs]
            systemd.notify("READY=1")
            await stopping.wait()
            systemd.notify("STOPPING=1")
            for task in running:
                cancel_firmly(task)
    finally:
        await runner.cleanup()
    _save(controller)
    with suppress(StoreError):
        history.save()
    log.info("stopped; the routers keep their plans")


async def _listen(runner: web.AppRunner, listen: Endpoint) -> None:
    try:
        await web.TCPSite(runner, *listen).start()
    except OSError as error:
        raise InputError(f"cannot listen on {listen}: {os.strerror(error.errno or 0)}") from error
    log.info(
        "fairmesh controller %s shows the mesh at http://%s/", __version__, Endpoint(*runner.addresses[0][:2])
    )


async def _keep_house(controller: Controller) -> None:
    every_s = min(HOUSEKEEPING_EVERY_S, (systemd.watchdog_timeout_s() or HOUSEKEEPING_EVERY_S * 3) / 3)
    while True:
        systemd.notify("WATCHDOG=1")
        controller.inventory.forget_old(controller.now())
        _save(controller)
        await asyncio.sleep(every_s)


def _save(controller: Controller) -> None:
    try:
        if controller.campaign:
            controller.campaign.save()
    except StoreError as error:
        log.warning("acknowledgements are not saved yet: %s", error)


def _reload(controller: Controller, options: Options) -> None:
    systemd.notify_reloading()
    try:
        controller.file = options.read_file()
        log.info("read the network file again")
    except InputError as error:
        log.warning("the old network file stays: %s", error)
    systemd.notify("READY=1")


def _log_fault(_: asyncio.AbstractEventLoop, context: dict[str, object]) -> None:
    if "future" not in context:  # aiomqtt leaves the error of a broken connection in one that nobody reads
        log.error("%s: %r", context["message"], context.get("exception"))
