"""The routing benchmark's figures, as targets, tables and charts."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from statistics import fmean, median

from fairmesh.report.view import Bar, BarChart, Table
from fairmesh.text import counted
from fairmesh_lab.bench.peers import FAIRMESH, RESIDENT_MIB, TUNING, about_babeld
from fairmesh_lab.bench.routing import recovery
from fairmesh_lab.bench.routing.comparison import Course, Results
from fairmesh_lab.bench.routing.schedule import Schedule
from fairmesh_lab.bench.routing.steady import Trial, typical
from fairmesh_lab.bench.section import Section, Target
from fairmesh_lab.lab.result import percent

_SHARE_OF_OPTIMUM = 0.90
_IDLE_CPU_SHARE = 0.005
_PROBING_BYTES_PER_S = 1500
_OUTAGE_S = {
    recovery.SILENT_LINK: 1.0,
    recovery.BETWEEN_ROUTERS: 1.0,
    recovery.DEAD_GATEWAY: 1.0,
    recovery.CARRIER: 0.2,
    recovery.DEAD_UPLINK: 5.0,
    recovery.DEAD_UPLINK_OWN: 5.0,
}


class Page:
    def __init__(self, results: Results, schedule: Schedule) -> None:
        self.results = results
        self.schedule = schedule
        self.daemons = [FAIRMESH, *schedule.peers]
        self.peer = schedule.peers[0]
        self.main = results.courses[0]

    def section(self) -> Section:
        courses = self.results.courses
        return Section(
            title="Routing, beside babeld",
            method=self.method(),
            targets=[
                *(target for course in courses for target in self.course_targets(course)),
                *self.cost_targets(),
                *self.recovery_targets(),
            ],
            tables=[*map(self.course_table, courses), self.recovery_table()],
            charts=[self.level_chart(), self.outage_chart()],
        )

    def method(self) -> str:
        plan = self.schedule
        scales = ", ".join(f"by {c.loaded[FAIRMESH].scale:g} on {c.name}" for c in self.results.courses)
        return (
            f"Real daemons in the [namespace lab](lab.md), with every rate divided ({scales}). fairmesh "
            f"authenticates its packets and is told capacities and demands. {about_babeld()}; "
            f"tuned, it also has {', '.join(f'`{line}`' for line in TUNING)}. "
            f"Figures on {self.main.name} are medians of {counted(plan.trials, 'lab')}, and those on other "
            "networks are from one. Routers are switched on one after another within "
            f"{plan.switch_on_s:g} s, and share this machine's cores to start on. "
            f"All labs settle for at least {plan.settle_s:g} s, then idle side by side for "
            f"{plan.idle_s:g} s. The service level is read from the kernels' routes. Goodput is measured for "
            f"{plan.traffic_s:g} s in the median lab, with every router offering, by UDP and in both "
            "directions, what the best forest could just carry, over connections that last a second each. "
            "Control bytes are whole frames on mesh links, with an IPv4 and an IPv6 address to announce for "
            "each router."
            "\n\nAn outage is all the packets lost by a 20 Hz stream between the deepest router and the "
            "Internet host. Link faults hit the first, the last and the middle link of its route in turn. "
            "The peers' labs run side by side and fairmesh's in turn, and no two are hit within "
            f"{plan.between_faults_s:g} s."
            " Between two routers, the stream goes from the deepest to the one farthest from it, and has "
            "run for only a second. The cut hits a link of its route that is no part of the forest."
            "\n\nLast, each router sends a packet to every other, in IPv4 and in IPv6, and again "
            f"{plan.without_uplinks_s:g} s after every uplink was cut."
        )

    def course_targets(self, course: Course) -> Iterator[Target]:
        ours, theirs = course.trials[FAIRMESH], course.trials[self.peer]
        level = min(trial.service_level for trial in ours)
        everyone = all(len(trial.experiment.online) == len(course.network.nodes) for trial in ours)
        yield Target(
            f"{course.name}: all online, at {_SHARE_OF_OPTIMUM:.2f} of the best service level or more",
            f"{level / course.optimum:.3f} in the worst lab" + ("" if everyone else "; some routers offline"),
            everyone and level >= _SHARE_OF_OPTIMUM * course.optimum,
        )
        if course is self.main:
            yield Target(
                f"{course.name}: every router online no later than under {self.peer}",
                f"{_seconds(_online_s(ours))} against {_seconds(_online_s(theirs))}",
                _online_s(ours) <= _online_s(theirs) and everyone,
            )
        most, words = (1.0, "no more than") if course is self.main else (0.5, "at most half")
        (mean, busiest), (peer_mean, peer_busiest) = _idle_bytes(ours), _idle_bytes(theirs)
        yield Target(
            f"{course.name}: idle control traffic {words} that of {self.peer}",
            f"{mean:,.0f} against {peer_mean:,.0f} bytes/s at the mean router, and {busiest:,.0f} against "
            f"{peer_busiest:,.0f} at the busiest",
            mean <= most * peer_mean and busiest <= most * peer_busiest,
        )
        reached = min(trial.pairs_share for trial in ours)
        without_uplinks = min(trial.pairs_share_without_uplinks for trial in ours)
        yield Target(
            f"{course.name}: all pairs of routers reach each other, also with every uplink cut",
            f"{reached:.2%}, and {without_uplinks:.2%}",
            reached == without_uplinks == 1,
        )
        added = _added_bytes(course, FAIRMESH)
        yield Target(
            f"{course.name}: traffic adds at most {_PROBING_BYTES_PER_S:,} bytes/s of probing a router",
            f"{fmean(added):,.0f} on average, {max(added):,.0f} at the busiest router",
            max(added) <= _PROBING_BYTES_PER_S,
        )

    def cost_targets(self) -> Iterator[Target]:
        trials = [trial for course in self.results.courses for trial in course.trials[FAIRMESH]]
        memory = max(cost.peak_resident_mib for trial in trials for cost in trial.idle)
        shares = [cost.cpu_share for trial in trials for cost in trial.idle]
        yield Target(
            f"an agent within {RESIDENT_MIB} MiB", f"{memory:.1f} MiB at most", memory <= RESIDENT_MIB
        )
        yield Target(
            f"an idle agent within {_IDLE_CPU_SHARE:.1%} of a core",
            f"{fmean(shares):.2%} on average, {max(shares):.2%} at most",
            max(shares) <= _IDLE_CPU_SHARE,
        )

    def recovery_targets(self) -> Iterator[Target]:
        for fault, most_s in _OUTAGE_S.items():
            outages = self.outages(FAIRMESH, fault)
            yield Target(
                f"outage of at most {most_s:g} s: {fault}",
                f"{_seconds(max(outages))} at worst",
                max(outages) <= most_s,
            )

    def outages(self, daemon: str, fault: str) -> list[float]:
        return [trial[fault] for trial in self.results.outages_s[daemon]]

    def _table(self, title: str, rows: dict[str, Callable[[str], str]]) -> Table:
        return Table(
            title, ["", *self.daemons], [[name, *map(cell, self.daemons)] for name, cell in rows.items()]
        )

    def course_table(self, course: Course) -> Table:
        trials, loaded = course.trials, course.loaded

        def level(daemon: str) -> str:
            levels = [trial.service_level for trial in trials[daemon]]
            spread = f" ({min(levels):.3f} to {max(levels):.3f})" if min(levels) < max(levels) else ""
            return f"{median(levels):.3f}{spread}"

        def online_at_once(daemon: str) -> str:
            return _seconds(course.online_at_once_s[daemon] or math.inf)

        def loaded_bytes(daemon: str) -> str:
            busiest = max(router.control_bytes_per_s for router in loaded[daemon].routers.values())
            return f"{loaded[daemon].control_bytes_per_s:,.0f} ({busiest:,.0f})"

        at_once = {"the same, if all start in one instant": online_at_once}
        return self._table(
            f"{course.name}, whose best service level is {course.optimum:.3f}",
            {
                "service level": level,
                "worst router's goodput, of what it offers": lambda d: percent(loaded[d].worst_delivered),
                "start until every router is online": lambda d: _seconds(_online_s(trials[d])),
                **(at_once if course.online_at_once_s else {}),
                "pairs that reach each other": lambda d: percent(min(t.pairs_share for t in trials[d])),
                "the same with every uplink cut": lambda d: percent(
                    min(t.pairs_share_without_uplinks for t in trials[d])
                ),
                "idle control bytes/s at the mean (the busiest) router": lambda d: "{:,.0f} ({:,.0f})".format(
                    *_idle_bytes(trials[d])
                ),
                "the same under traffic": loaded_bytes,
                "peak memory, MiB": lambda d: (
                    f"{fmean(c.peak_resident_mib for c in typical(trials[d]).idle):.1f}"
                ),
                "idle CPU, of a core": lambda d: f"{fmean(c.cpu_share for c in typical(trials[d]).idle):.3%}",
            },
        )

    def recovery_table(self) -> Table:
        def cell(fault: str, daemon: str) -> str:
            outages = self.outages(daemon, fault)
            if failed := sum(map(math.isinf, outages)):
                some = f", in {failed} of {len(outages)} labs" if failed < len(outages) else ""
                return f"no recovery in {self.schedule.patience_s:g} s{some}"
            return f"{_seconds(median(outages))} ({_seconds(max(outages))})"

        rows: dict[str, Callable[[str], str]] = {fault: partial(cell, fault) for fault in recovery.FAULTS}
        return self._table(f"Outage on {self.main.name}: the median (and the worst)", rows)

    def level_chart(self) -> BarChart:
        bars = [
            Bar(
                f"{course.name}: {daemon}",
                100 * typical(course.trials[daemon]).service_level / course.optimum,
                group=daemon,
            )
            for course in self.results.courses
            for daemon in self.daemons
        ]
        return BarChart("Service level of the kernels' routes", "% of the best", bars)

    def outage_chart(self) -> BarChart:
        bars = [
            Bar(f"{fault}: {daemon}", outage_s, group=daemon)
            for fault in (recovery.SILENT_LINK, recovery.DEAD_GATEWAY, recovery.CARRIER)
            for daemon in self.daemons
            if math.isfinite(outage_s := median(self.outages(daemon, fault)))
        ]
        return BarChart(f"Median outage on {self.main.name}", "s", bars)


def _seconds(seconds: float) -> str:
    return f"{seconds:.2f} s" if math.isfinite(seconds) else "not in time"


def _online_s(trials: list[Trial]) -> float:
    return median(trial.experiment.online_s or math.inf for trial in trials)


def _idle_bytes(trials: list[Trial]) -> tuple[float, float]:
    """At the mean router, and at the busiest."""
    rates = [[cost.control_bytes_per_s for cost in trial.idle] for trial in trials]
    return median(map(fmean, rates)), median(map(max, rates))


def _added_bytes(course: Course, daemon: str) -> list[float]:
    """For each router, its control bytes/s under traffic less those when idle."""
    pairs = zip(course.loaded[daemon].routers.values(), typical(course.trials[daemon]).idle, strict=True)
    return [router.control_bytes_per_s - idle.control_bytes_per_s for router, idle in pairs]
