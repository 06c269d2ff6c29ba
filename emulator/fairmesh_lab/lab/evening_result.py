"""What an evening in the lab measured, as `--json` prints it and as people read it."""

from collections.abc import Callable
from statistics import fmean
from typing import Literal

from fairmesh.report.view import Table, View
from fairmesh.text import counted, some_of
from fairmesh_lab.evening.journal import Experience, Failure
from fairmesh_lab.lab.result import Routing

NOTABLY_LATE_S = 0.5


class RouterEvening(Experience):
    online: bool
    """Its call has had an echo."""
    parent_changes: int
    """By the kernel's route to the Internet host, which is read every two seconds."""
    control_bytes_per_s: float
    cpu_share: float
    peak_resident_mib: float


class EveningResult(Experience, Routing):
    format_version: Literal[1] = 1
    load: float
    scale: float
    duration_s: float
    latest_start_s: float
    """The most by which the machine was too busy to start a download on time."""
    mean_start_delay_s: float
    """The same on average, which is part of the mean download time."""
    routers: dict[str, RouterEvening]
    failures: list[Failure]

    @property
    def router_hours(self) -> float:
        return len(self.routers) * self.duration_s / 3600

    def mean_and_most(self, figure: Callable[[RouterEvening], float]) -> tuple[float, float]:
        figures = [figure(router) for router in self.routers.values()]
        return fmean(figures), max(figures)

    def warnings(self) -> list[str]:
        found = []
        if offline := [name for name, router in self.routers.items() if not router.online]:
            found.append(f"never reached the Internet host: {some_of(offline)}")
        if self.latest_start_s > NOTABLY_LATE_S:
            found.append(
                f"this machine was so busy that downloads began up to {self.latest_start_s:.1f} s late, "
                f"which lengthens the times; try --scale {2 * self.scale:g}"
            )
        return found


def describe_evening(result: EveningResult) -> View:
    def spread(figure: Callable[[RouterEvening], float], form: str) -> str:
        mean, most = map(form.format, result.mean_and_most(figure))
        return f"{mean} at the mean router, {most} at most"

    changes = sum(router.parent_changes for router in result.routers.values())
    traffic = f"{result.duration_s:g} s at {result.load:g} times the demands"
    if result.scale != 1:
        traffic += f", with every rate divided by {result.scale:g} in the lab"
    return View(
        headline=f"Under {result.title}, {counted(result.calls_broken, 'call')} broke, "
        f"and {counted(result.downloads_failed, 'download')} failed.",
        objective_name="Download time",
        facts=[
            *result.facts(result.router_hours),
            ("Parent changes", f"{changes}, or {changes / result.router_hours:.1f} a router an hour"),
            ("Traffic", traffic),
            ("Control", spread(lambda router: router.control_bytes_per_s, "{:,.0f} bytes/s")),
            ("Processor", spread(lambda router: router.cpu_share, "{:.2%} of a core")),
            ("Memory", spread(lambda router: router.peak_resident_mib, "{:.1f} MiB")),
        ],
        tables=[_router_table(result)],
    )


def _router_table(result: EveningResult) -> Table:
    def worst_first(name: str) -> tuple[bool, int, float]:
        router = result.routers[name]
        mean_s = router.download_time.mean_s if router.download_time else 0.0
        return router.online, -router.calls_broken - router.downloads_failed, -mean_s

    rows = []
    for name in sorted(result.routers, key=worst_first):
        router = result.routers[name]
        rows.append(
            [
                name,
                *map(str, (router.calls_broken, router.downloads, router.downloads_failed)),
                f"{router.download_time.mean_s:.2f}" if router.download_time else "–",
                f"{1e3 * router.round_trip.p95_s:.0f}" if router.round_trip else "–",
                f"{router.control_bytes_per_s:,.0f}",
            ]
        )
    columns = ["router", "calls broken", "downloads", "failed", "mean s", "p95 trip ms", "control B/s"]
    return Table("Each router's evening", columns, rows)
