"""The agent's Prometheus metrics, served over HTTP or written to a file. docs/metrics.md lists them."""

import asyncio
import logging
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from fairmesh_agent.config import Endpoint, MetricsConfig
from fairmesh_agent.control.messages import Phase
from fairmesh_agent.protocol.status import Role

log = logging.getLogger(__name__)

BYTES_PER_MBIT = 125_000
WRITE_EVERY_S = 15.0
RETRY_EVERY_S = 2.0
FRESH_FOR_S = 0.2
REQUEST_TIMEOUT_S = 5.0
MOST_REQUEST_BYTES = 8192
MOST_CONNECTIONS = 8

# The status's field, the metric, its help, and the factor to Prometheus's base unit.
_GAUGES = (
    ("hops", "hops", "Links between this router and its gateway.", 1),
    ("demand_mbps", "demand_bytes_per_second", "The router's own traffic.", BYTES_PER_MBIT),
    ("load_mbps", "load_bytes_per_second", "Its own traffic and that of all behind it.", BYTES_PER_MBIT),
    ("link_utilisation", "link_utilisation_ratio", "Of the parent link, or of a gateway's uplink.", 1),
    ("path_utilisation", "path_utilisation_ratio", "The highest on the way to the Internet.", 1),
    ("service_level", "service_level_ratio", "The multiple of all demands that the forest carries.", 1),
    ("total_flow_mbps", "total_flow_bytes_per_second", "The sum of the loads of all links.", BYTES_PER_MBIT),
    ("branch_fairness", "branch_fairness_ratio", "Jain's index among the worst gateway's branches.", 1),
    ("gateway_fairness", "gateway_fairness_ratio", "Jain's index among the gateways.", 1),
    ("gap", "gap_ratio", "How much better than the live forest the bound is.", 1),
    ("mesh_routes_count", "mesh_routes", "Prefixes of other routers that it has a route to.", 1),
    ("routers_reachable", "routers_reachable", "Other routers that it has a route to.", 1),
    ("keeps_connections", "keeps_connections", "1 if connections would survive a change of home gateway.", 1),
    ("tunnels", "tunnels", "1 while the kernel and the firewall let it use tunnels.", 1),
    ("uptime_s", "uptime_seconds", "Time since the agent started.", 1),
)
_EXIT_GAUGES = (
    ("connections", "exit_connections", "Open connections of the router and its clients.", 1),
    ("traffic_mbps", "exit_traffic_bytes_per_second", "Their traffic, in both directions.", BYTES_PER_MBIT),
    ("share", "exit_share_ratio", "The gateway's share of new connections.", 1),
)
_COUNTERS = (
    ("moves", "moves", "Changes of parent."),
    ("gateway_changes", "gateway_changes", "Changes of gateway."),
    ("parent_losses", "parent_losses", "Parents that were lost."),
    ("rounds", "rounds", "Multiplier rounds."),
    ("requests", "handshake_requests", "Handshakes that this router began."),
    ("packets_sent", "sent_packets", "Protocol packets sent."),
    ("packets_received", "received_packets", "Protocol packets received."),
    ("bytes_sent", "sent_bytes", "Protocol bytes sent."),
    ("bytes_received", "received_bytes", "Protocol bytes received."),
)


@dataclass(frozen=True)
class Metrics:
    """Makes metrics whose names share a prefix. The plural methods take a label."""

    prefix: str

    def gauge(self, name: str, text: str, value: float) -> Metric:
        return GaugeMetricFamily(self.prefix + name, text, value=value)

    def counter(self, name: str, text: str, value: float) -> Metric:
        return CounterMetricFamily(self.prefix + name, text, value=value)

    def gauges(self, name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
        return _filled(GaugeMetricFamily(self.prefix + name, text, labels=[label]), values)

    def counters(self, name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
        return _filled(CounterMetricFamily(self.prefix + name, text, labels=[label]), values)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, values: Mapping[str, float]) -> Metric:
    for key, value in values.items():
        family.add_metric([key], value)
    return family


_METRICS = Metrics("fairmesh_agent_")


class _StatusCollector(Collector):
    """Labels take their values from fixed lists, except the names of the few gateways in use."""

    def __init__(self, read_status: Callable[[], dict[str, Any]]) -> None:
        self._read_status = read_status

    def collect(self) -> Iterator[Metric]:
        status = self._read_status()
        yield _METRICS.gauges("info", "The agent's release.", "version", {status["version"]: 1})
        yield _METRICS.gauges("role", "1 for the present role.", "role", _one_hot(Role, status["role"]))
        yield _METRICS.gauge("attached", "1 with a way to the Internet.", status["role"] != "detached")
        yield _METRICS.gauge("neighbours", "Usable links.", sum(n["usable"] for n in status["neighbours"]))
        yield _METRICS.gauge(
            "problems", "Problems that `fairmesh-agent status` lists.", len(status["problems"])
        )
        for key, name, text, factor in _GAUGES:
            if status[key] is not None:
                yield _METRICS.gauge(name, text, status[key] * factor)
        if (bound := status["bound"]) is not None and status["objective"] == "flow":
            yield _METRICS.gauge(
                "total_flow_bound_bytes_per_second", "No forest has less.", bound * BYTES_PER_MBIT
            )
        elif bound is not None:
            yield _METRICS.gauge("service_level_bound_ratio", "No forest has a higher service level.", bound)
        if status["uplink"]:
            yield _METRICS.gauge(
                "uplink_up", "1 while the uplink passes its checks.", status["uplink"]["healthy"]
            )
        for key, name, text, factor in _EXIT_GAUGES:
            values = {
                each["gateway"]: each[key] * factor for each in status["exits"] if each[key] is not None
            }
            yield _METRICS.gauges(name, text, "gateway", values)

        counters = status["counters"]
        for key, name, text in _COUNTERS:
            yield _METRICS.counter(name, text, counters[key])
        answers = {"ack": counters["acks"], "nack": counters["nacks"]}
        yield _METRICS.counters("handshake_answers", "Answers to those handshakes.", "answer", answers)
        yield _METRICS.counters("rejected_packets", "Protocol packets dropped.", "reason", status["rejected"])

        if control := status["controller"]:
            yield _METRICS.gauge("broker_connected", "1 while connected to the broker.", control["connected"])
            yield _METRICS.gauge(
                "rollout", "The number of the last roll-out taken, or 0.", control["rollout"] or 0
            )
            yield _METRICS.gauges(
                "plan_phase", "1 for its phase.", "phase", _one_hot(Phase, control["phase"])
            )
            yield _METRICS.counters("rejected_orders", "Orders dropped.", "reason", control["refused"])


def _one_hot(choices: Any, chosen: str | None) -> dict[str, float]:
    return {choice: choice == chosen for choice in get_args(choices)}


class Exporter:
    """It runs in the protocol's thread, so the status needs no lock. prometheus-client's server would not."""

    def __init__(self, config: MetricsConfig, read_status: Callable[[], dict[str, Any]]) -> None:
        self.problems: dict[str, str] = {}
        self._config = config
        self._registry = CollectorRegistry(auto_describe=False)
        self._registry.register(_StatusCollector(read_status))
        self._now = asyncio.get_running_loop().time
        self._text, self._made_at = b"", -FRESH_FOR_S
        self._connections = 0

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            if self._config.listen:
                tasks.create_task(self._serve(self._config.listen))
            if self._config.textfile:
                tasks.create_task(self._keep_writing(self._config.textfile))

    def _exposition(self) -> bytes:
        if self._now() >= self._made_at + FRESH_FOR_S:
            self._text, self._made_at = generate_latest(self._registry), self._now()
        return self._text

    async def _serve(self, listen: Endpoint) -> None:
        while True:
            try:
                server = await asyncio.start_server(self._answer, *listen, limit=MOST_REQUEST_BYTES)
            except OSError as error:  # the address may be yet to come
                self._complain("listen", f"metrics cannot be served on {listen}", error)
                await asyncio.sleep(RETRY_EVERY_S)
                continue
            self.problems.pop("listen", None)
            with closing(server):
                await asyncio.Event().wait()

    async def _answer(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._connections += 1
        try:
            with suppress(OSError, EOFError, asyncio.LimitOverrunError, asyncio.CancelledError):
                async with asyncio.timeout(REQUEST_TIMEOUT_S if self._connections <= MOST_CONNECTIONS else 0):
                    request = await reader.readuntil(b"\r\n\r\n")
                    found = request.startswith((b"GET /metrics ", b"GET /metrics?"))
                    body = self._exposition() if found else b"The metrics are at /metrics.\n"
                    head = (
                        f"HTTP/1.1 {'200 OK' if found else '404 Not Found'}\r\n"
                        "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
                        f"Content-Length: {len(body)}\r\nConnection: close\r\n\r\n"
                    )
                    writer.write(head.encode() + body)
                    await writer.drain()
        finally:
            self._connections -= 1
            writer.close()

    async def _keep_writing(self, path: Path) -> None:
        draft = path.with_name(f".{path.name}.new")
        try:
            while True:
                try:
                    path.parent.mkdir(parents=True, exist_ok=True)
                    draft.write_bytes(self._exposition())
                    draft.chmod(0o644)
                    draft.replace(path)
                    self.problems.pop("textfile", None)
                except OSError as error:
                    self._complain("textfile", f"metrics cannot be written to {path}", error)
                await asyncio.sleep(WRITE_EVERY_S)
        finally:
            with suppress(OSError):  # or an exporter would go on serving a dead agent's figures
                path.unlink()

    def _complain(self, key: str, what: str, error: OSError) -> None:
        problem = f"{what}: {os.strerror(error.errno or 0)}"
        if self.problems.get(key) != problem:
            log.warning("%s", problem)
        self.problems[key] = problem
