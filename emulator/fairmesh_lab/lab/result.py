"""What a run measured, as `--json` prints it and as people read it."""

from collections.abc import Iterator
from statistics import fmean
from typing import Literal

from pydantic import BaseModel, computed_field

from fairmesh.planners.forest.result import Forest
from fairmesh.planners.forest.traffic import jain_index
from fairmesh.report.view import Table, View
from fairmesh.text import counted, figure, some_of
from fairmesh_lab.timeline import Sample

_NOTABLE_SKIPPED_SHARE = 0.03


class RouterResult(BaseModel):
    online: bool
    """It has had an echo from the Internet host over IPv4 and over IPv6."""
    gateway: str | None
    hops: int | None
    offered_mbps: float
    delivered_up: float | None
    delivered_down: float | None
    """Shares of what was offered. None if nothing was."""
    control_bytes_per_s: float

    @property
    def delivered(self) -> float | None:
        if self.delivered_up is None or self.delivered_down is None:
            return None
        return min(self.delivered_up, self.delivered_down)


class Routing(BaseModel):
    """What ran on the routers."""

    daemon: str
    version: str | None = None
    """babeld's, or that of the lab's own agent."""
    release: str | None = None
    release_on: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        if self.release and self.release_on:
            return f"fairmesh, with {self.release} on {counted(len(self.release_on), 'router')}"
        if self.daemon == "babeld":
            return f"babeld {self.version}"
        return f"fairmesh {self.release}" if self.release else "fairmesh"


class RunResult(Forest, Routing):
    """The forest is the one in the kernels at the end. Rates are the network's own, not the scaled ones."""

    format_version: Literal[1] = 1
    transport: str
    measured_demand: bool
    load: float
    scale: float
    measured_s: float
    online_s: float | None
    """From starting the daemons until every router with a path to a gateway was online."""
    settled_s: float | None
    """Likewise, until the last change of a route. None if they were still changing."""
    skipped_share: float
    """Of the packets, those never offered because the machine was too busy."""
    routers: dict[str, RouterResult]
    samples: list[Sample]
    """From the moment when the routers were online."""

    def _shares(self) -> list[float]:
        return [router.delivered for router in self.routers.values() if router.delivered is not None]

    @computed_field  # type: ignore[prop-decorator]
    @property
    def worst_delivered(self) -> float | None:
        return min(self._shares(), default=None)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def delivery_fairness(self) -> float:
        return jain_index(self._shares())

    @computed_field  # type: ignore[prop-decorator]
    @property
    def control_bytes_per_s(self) -> float:
        """The mean router's."""
        return fmean(router.control_bytes_per_s for router in self.routers.values())

    def warnings(self) -> list[str]:
        found = []
        if offline := [name for name, router in self.routers.items() if not router.online]:
            found.append(f"never reached the Internet host: {some_of(offline)}")
        if self.settled_s is None:
            found.append("routes had not settled when the measurement began")
        if self.skipped_share > _NOTABLE_SKIPPED_SHARE:
            found.append(
                f"this machine was too busy to offer {self.skipped_share:.0%} of the traffic, "
                f"which flatters the shares; try --scale {2 * self.scale:g}"
            )
        return found


def percent(share: float | None) -> str:
    return "–" if share is None else f"{share:.1%}"


def forest_facts(forest: Forest) -> Iterator[tuple[str, str]]:
    if forest.service_level is None:
        yield "Service level", "unlimited" if forest.gateways else "none: no gateway works"
    else:
        first, *others = forest.bottlenecks
        load = f"{figure(first.load_mbps)} of {figure(first.capacity_mbps)} Mbit/s"
        yield "Service level", f"{forest.service_level:.3f} times the demand, by the kernels' routes"
        yield "Bottleneck", f"{first.name}, with {load}" + (f" (and {len(others)} as full)" if others else "")
    if forest.unreachable:
        yield "Without a route", some_of(forest.unreachable)


def tree_lines(forest: Forest) -> Iterator[str]:
    """Each gateway with the routers behind it, drawn as a tree."""

    def branches(parent: str, indent: str) -> Iterator[str]:
        children = [child for child, above in forest.parents.items() if above == parent]
        for child in children:
            last = child == children[-1]
            yield f"{indent}{'└─' if last else '├─'} {child}"
            yield from branches(child, indent + ("   " if last else "│  "))

    for gateway in forest.gateways:
        yield f"{gateway} (gateway)"
        yield from branches(gateway, "")


def describe(result: RunResult) -> View:
    def after(seconds: float | None) -> str:
        return "not in time" if seconds is None else f"after {seconds:.1f} s"

    online = sum(router.online for router in result.routers.values())
    total_mbps = sum(router.offered_mbps for router in result.routers.values())
    traffic = (
        f"{figure(total_mbps)} Mbit/s of {result.transport.upper()} each way for {result.measured_s:g} s"
    )
    if result.scale != 1:
        traffic += f", with every rate divided by {result.scale:g} in the lab"
    fairness = (
        f"{result.delivery_fairness:.3f} among routers, {result.gateway_fairness:.3f} among gateways, "
        f"{result.branch_fairness:.3f} among branches"
    )
    routers = counted(len(result.routers), "router")
    headline = f"Under {result.title}, {online} of {routers} reached the Internet host."
    if result.worst_delivered is not None:
        headline += f" The worst served got {percent(result.worst_delivered)} of its traffic through."
    return View(
        headline=headline,
        objective_name="Service level",
        facts=[
            *forest_facts(result),
            ("Fairness", fairness),
            ("Traffic", traffic),
            ("Control", f"{result.control_bytes_per_s:,.0f} bytes/s a router"),
            ("Online", after(result.online_s)),
            ("Settled", after(result.settled_s)),
        ],
        tables=[_router_table(result)],
    )


def _router_table(result: RunResult) -> Table:
    def worst_first(name: str) -> tuple[bool, float]:
        router = result.routers[name]
        return router.online, 1.0 if router.delivered is None else router.delivered

    rows = []
    for name in sorted(result.routers, key=worst_first):
        router = result.routers[name]
        rows.append(
            [
                name,
                result.parents.get(name, "–"),
                router.gateway or "none",
                "–" if router.hops is None else str(router.hops),
                figure(router.offered_mbps),
                percent(router.delivered_up),
                percent(router.delivered_down),
                f"{router.control_bytes_per_s:,.0f}",
            ]
        )
    columns = ["router", "parent", "gateway", "hops", "Mbit/s", "up", "down", "control B/s"]
    return Table("Delivered share of each router's traffic", columns, rows)
