"""Thousands of simulated routers, reporting to a real controller through Mosquitto on the loopback."""

import asyncio
import math
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, build_opener

import aiomqtt

from fairmesh.service import credentials
from fairmesh.service.client import Client
from fairmesh.service.state_dir import KEY_FILE, TOKEN_FILE
from fairmesh_agent.config import Broker
from fairmesh_agent.control import broker, wire
from fairmesh_agent.control.messages import Neighbour, Order, Progress, Report
from fairmesh_agent.control.trial import Trial
from fairmesh_lab.lab import programs
from fairmesh_lab.lab.waiting import wait_for

LOOPBACK = "127.0.0.1"
ROW = 10
"""The routers stand in rows of so many, each with a gateway at its head, and hear the eight around them."""
_TOPICS = wire.Topics("fairmesh")
_TRIAL_S = 60.0
_PAGE_EVERY_S = 2.0


@dataclass(frozen=True)
class Load:
    core_share: float
    resident_mib: float


@dataclass(frozen=True)
class CrowdResult:
    routers: int
    live: int
    reports_per_s: float
    unwatched: Load
    watched: Load
    rollout_s: float
    confirmed: int


@contextmanager
def running(command: list[str], port: int) -> Iterator[subprocess.Popen[bytes]]:
    """A server on the loopback, from when it listens."""

    def listens() -> bool:
        with socket.socket() as knock:
            return knock.connect_ex((LOOPBACK, port)) == 0

    with subprocess.Popen(command, env=programs.environment(), stderr=subprocess.DEVNULL) as process:
        try:
            wait_for(listens, f"{command[0]} to listen")
            yield process
        finally:
            process.terminate()


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as taken:
        return int(taken.getsockname()[1])


def measure(routers: int, interval_s: float, window_s: float) -> CrowdResult:
    programs.require("mosquitto")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        mqtt_port, config = free_port(), folder / "mosquitto.conf"
        config.write_text(
            f"listener {mqtt_port} {LOOPBACK}\nallow_anonymous true\nmax_queued_messages 10000\n"
        )
        stack.enter_context(running(["mosquitto", "-c", str(config)], mqtt_port))
        http_port = free_port()
        command = [sys.executable, "-m", "fairmesh", "controller", "--state-dir", str(folder)]
        command += ["--broker", f"mqtt://{LOOPBACK}:{mqtt_port}", "--listen", f"{LOOPBACK}:{http_port}"]
        controller = stack.enter_context(running(command, http_port))

        (key,) = credentials.read_control_keys(folder / KEY_FILE)
        client = Client(f"{LOOPBACK}:{http_port}", credentials.read_token(folder / TOKEN_FILE))
        crowd = _Crowd(key, routers, interval_s)
        return asyncio.run(
            crowd.during(Broker(LOOPBACK, mqtt_port), _Observer(client, controller.pid, window_s))
        )


class _Crowd:
    """They seal real reports and run the agent's own `Trial`, over one connection."""

    def __init__(self, control_key: bytes, count: int, interval_s: float) -> None:
        self._interval_s = interval_s
        self._reports = {f"n{number}": _report(number, count, interval_s) for number in range(count)}
        self._keys = {name: wire.router_key(control_key, name) for name in self._reports}
        self._trials = {name: Trial(os.urandom(16)) for name in self._reports}
        self._challenge = b""

    async def during(self, config: Broker, observer: "_Observer") -> CrowdResult:
        async with broker.client_for(config, "crowd") as client, asyncio.TaskGroup() as tasks:
            await client.subscribe([(_TOPICS.challenge, 0), (_TOPICS.of_all("order"), 0)])
            jobs = [tasks.create_task(self._obey(client)), tasks.create_task(self._keep_reporting(client))]
            result = await asyncio.to_thread(observer.observe, self._reports)
            for job in jobs:
                job.cancel()
        return result

    async def _keep_reporting(self, client: aiomqtt.Client) -> None:
        due_at = time.monotonic()
        while True:
            for name in self._reports:
                due_at += self._interval_s / len(self._reports)
                await asyncio.sleep(due_at - time.monotonic())
                await self._send(client, name)

    async def _send(self, client: aiomqtt.Client, name: str) -> None:
        trial = self._trials[name]
        order = trial.order
        report = replace(
            self._reports[name],
            session=trial.session,
            sequence=trial.next_report(),
            challenge=self._challenge,
            demand_mbps=1 + trial.sequence % 7 / 100,
            progress=Progress(order.rollout, order.tag, trial.phase, reached=True) if order else None,
        )
        await broker.publish(
            client, _TOPICS.of(name, "report"), wire.seal(self._keys[name], "report", report)
        )

    async def _obey(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            (name, kind), payload = _TOPICS.split(message.topic.value), broker.payload_of(message)
            if kind == "challenge":
                self._challenge = payload
                continue
            order = wire.build(Order, wire.unseal((self._keys[name],), "order", payload)[1])
            trial = self._trials[name]
            before = trial.order, trial.phase
            try:
                trial.take(order, _TRIAL_S, time.monotonic())
            except wire.RefusedError:  # a second answer to one report
                continue
            trial.applied()
            if (trial.order, trial.phase) != before:
                await self._send(client, name)


def _report(number: int, count: int, interval_s: float) -> Report:
    hops = number % ROW
    around = (
        number + ROW * down + along for down in (-1, 0, 1) for along in (-1, 0, 1) if 0 <= hops + along < ROW
    )
    address = f"10.99.{number // 256}.{number % 256}"
    return Report(
        b"",
        0,
        b"",
        interval_s,
        "attached" if hops else "gateway",
        parent=f"n{number - 1}" if hops else None,
        gateway=f"n{number - hops}",
        hops=hops,
        reason="its path is lighter: 42% used, against 61%",
        load_mbps=float(ROW - hops),
        has_uplink=not hops,
        link_utilisation=(ROW - hops) / 24,
        path_utilisation=ROW / 24,
        neighbours=tuple(
            Neighbour(f"n{n}", 24.0, 0.02, "phy0", 0.1) for n in around if 0 <= n < count and n != number
        ),
        prefixes=(f"{address}/32", f"fd99:{number:x}::/64"),
        addresses=(address,),
        metrics_target=f"{address}:9469",
    )


class _Observer:
    def __init__(self, client: Client, pid: int, window_s: float) -> None:
        self._client = client
        self._pid = pid
        self._window_s = window_s

    def observe(self, reports: dict[str, Report]) -> CrowdResult:
        client = self._client
        wait_for(
            lambda: client.get("status")["mesh"]["routers"] == len(reports), "all to report", every_s=0.5
        )
        accepted, began_at = client.get("status")["reports"]["accepted"], time.monotonic()
        unwatched = self._load(["metrics"], every_s=15)
        status = client.get("status")
        reports_per_s = (status["reports"]["accepted"] - accepted) / (time.monotonic() - began_at)
        watched = self._load(["api/v1/status", "map.svg"], every_s=_PAGE_EVERY_S)

        gateways = [name for name, report in reports.items() if report.parent is None]
        parents = {name: report.parent for name, report in reports.items() if report.parent}
        client.post(
            "apply",
            {"plan": {"planner": "forest", "status": "feasible", "gateways": gateways, "parents": parents}},
        )
        began_at = time.monotonic()
        wait_for(
            lambda: client.get("status")["rollout"]["finished"], "the roll-out", timeout_s=120, every_s=1
        )
        rollout_s, confirmed = (
            time.monotonic() - began_at,
            client.get("status")["rollout"]["routers"]["confirmed"],
        )
        return CrowdResult(
            len(reports), status["mesh"]["routers"], reports_per_s, unwatched, watched, rollout_s, confirmed
        )

    def _load(self, paths: list[str], every_s: float) -> Load:
        cpu_s, began_at = self._cpu_s(), time.monotonic()
        for _ in range(math.ceil(self._window_s / every_s)):
            for path in paths:
                self._fetch(path)
            time.sleep(min(every_s, self._window_s))
        peak = next(
            line for line in Path(f"/proc/{self._pid}/status").read_text().splitlines() if "VmHWM" in line
        )
        return Load((self._cpu_s() - cpu_s) / (time.monotonic() - began_at), int(peak.split()[1]) / 1024)

    def _fetch(self, path: str) -> None:
        with build_opener(ProxyHandler({})).open(f"{self._client.url}/{path}") as response:
            response.read()

    def _cpu_s(self) -> float:
        user, system = Path(f"/proc/{self._pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")
