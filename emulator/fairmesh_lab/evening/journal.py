"""What befell the users, and the figures that sum it up."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from statistics import fmean
from typing import Literal

import numpy as np
from pydantic import BaseModel

from fairmesh.text import counted
from fairmesh_lab.evening.schedule import Download

Cause = Literal["reset", "silent", "no route", "unfinished"]


class Failure(BaseModel):
    at_s: float
    router: str
    what: Literal["call", "download"]
    cause: Cause


class Times(BaseModel):
    mean_s: float
    median_s: float
    p95_s: float

    @staticmethod
    def of(seconds: Collection[float]) -> "Times | None":
        if not seconds:
            return None
        median_s, p95_s = np.percentile(list(seconds), [50, 95])
        return Times(mean_s=fmean(seconds), median_s=median_s, p95_s=p95_s)


class Experience(BaseModel):
    """Of one router's users, or of all."""

    calls_broken: int
    downloads: int
    downloads_failed: int
    download_time: Times | None
    """Of those that did not fail, which flatters whoever fails more."""
    round_trip: Times | None

    def facts(self, router_hours: float) -> Iterator[tuple[str, str]]:
        yield (
            "Calls broken",
            f"{self.calls_broken}, or {self.calls_broken / router_hours:.1f} a router an hour",
        )
        share = self.downloads_failed / max(1, self.downloads)
        yield "Failed", f"{self.downloads_failed} of {counted(self.downloads, 'download')} ({share:.2%})"
        if took := self.download_time:
            yield (
                "Download time",
                f"mean {took.mean_s:.2f} s, median {took.median_s:.2f} s, 95th percentile {took.p95_s:.2f} s",
            )
        if trip := self.round_trip:
            yield (
                "Round trip",
                f"median {1e3 * trip.median_s:.1f} ms, 95th percentile {1e3 * trip.p95_s:.1f} ms",
            )


class Journal:
    """Times are from the start of the schedule."""

    def __init__(self) -> None:
        self.failures: list[Failure] = []
        self.finished: list[tuple[Download, float]] = []
        """Each with the seconds from when it was due."""
        self.round_trips_s: defaultdict[str, list[float]] = defaultdict(list)

    def fail(self, at_s: float, router: str, what: Literal["call", "download"], cause: Cause) -> None:
        self.failures.append(Failure(at_s=round(at_s, 2), router=router, what=what, cause=cause))

    def finish(self, at_s: float, download: Download) -> None:
        self.finished.append((download, at_s - download.at_s))

    def experience(self, routers: Collection[str]) -> Experience:
        failed = [failure.what for failure in self.failures if failure.router in routers]
        times_s = [took_s for download, took_s in self.finished if download.router in routers]
        return Experience(
            calls_broken=failed.count("call"),
            downloads=len(times_s) + failed.count("download"),
            downloads_failed=failed.count("download"),
            download_time=Times.of(times_s),
            round_trip=Times.of([trip_s for name in routers for trip_s in self.round_trips_s[name]]),
        )
