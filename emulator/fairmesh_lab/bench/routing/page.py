"""The routing benchmark's figures, as targets, tables and charts."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from statistics import fmean, median

from fairmesh.report.view import Bar, BarChart, Table
from fairmesh.text import counted
from fairmesh_lab.bench.routing import recovery
from fairmesh_lab.bench.routing.comparison import Course, Results
from fairmesh_lab.bench.routing.schedule import FAIRMESH, TUNING, Schedule
from fairmesh_lab.bench.routing.steady import Trial, typical
from fairmesh_lab.bench.section import Section, Target
from fairmesh_lab.bench.surge import BEST_LEVEL, CALM_SHARE, RELIEF_S
from fairmesh_lab.lab.result import percent

_SHARE_OF_OPTIMUM = 0.90
_RESIDENT_MIB = 36
_IDLE_CPU_SHARE = 0.005
_PROBING_BYTES_PER_S = 1500
_OUTAGE_S = {
    recovery.SILENT_LINK: 1.0,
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
                *self.hot_spot_targets(),
            ],
            tables=[*map(self.course_table, courses), self.recovery_table(), self.hot_spot_table()],
            charts=[self.level_chart(), self.outage_chart()],
        )

    def method(self) -> str:
        plan = self.schedule
        scales = ", ".join(f"by {c.loaded[FAIRMESH].scale:g} on {c.name}" for c in self.results.courses)
        return (
            f"Real daemons in the [namespace lab](lab.md), with every rate divided ({scales}). fairmesh "
            "authenticates its packets and is told capacities and demands. babeld does not authenticate, and "
            f"runs with `type wireless`; tuned, it also has {', '.join(f'`{line}`' for line in TUNING)}. "
            f"Figures on {self.main.name} are medians of {plan.trials} labs, and those on other networks are "
            f"from one. Routers are switched on one after another within {plan.switch_on_s:g} s, and share "
            "this machine's cores to start on. "
            f"All labs settle for at least {plan.settle_s:g} s, then idle side by side for "
            f"{plan.idle_s:g} s. The service level is read from the kernels' routes. Goodput is measured for "
            f"{plan.traffic_s:g} s in the median lab, with every router offering, by UDP and in both "
            "directions, what the best forest could just carry. Control bytes are whole frames on mesh "
            "links, with an IPv4 and an IPv6 address to announce for each router."
            "\n\nAn outage is all the packets lost by a 20 Hz stream between the deepest router and the "
            "Internet host. Link faults hit the first, the last and the middle link of its route in turn. "
            f"The labs run side by side, but no two are hit within {plan.between_faults_s:g} s."
            "\n\nFor the hot spot, fairmesh is told no demands. All routers run TCP at "
            f"{CALM_SHARE:.0%} of what the best forest could carry. Then the branch of fairmesh's forest "
            "where it hurts most raises its rates, as far as leaves the best forest a service level of "
            f"{BEST_LEVEL:g}. This is done in {counted(plan.trials, 'fresh lab')}. "
            "It is relieved once no link or uplink is overloaded. Goodput is measured after "
            f"{plan.hot_spot_s:g} s. The median lab of each babeld is given the same traffic."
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
        yield Target(
            f"{course.name}: idle control traffic {words} that of {self.peer}",
            f"{_idle_bytes(ours):,.0f} against {_idle_bytes(theirs):,.0f} bytes/s a router",
            _idle_bytes(ours) <= most * _idle_bytes(theirs),
        )
        added = _added_bytes(course, FAIRMESH)
        yield Target(
            f"{course.name}: traffic adds at most {_PROBING_BYTES_PER_S:,} bytes/s of probing a router",
            f"{fmean(added):,.0f} on average, {max(added):,.0f} at the busiest router",
            fmean(added) <= _PROBING_BYTES_PER_S,
        )

    def cost_targets(self) -> Iterator[Target]:
        trials = [trial for course in self.results.courses for trial in course.trials[FAIRMESH]]
        memory = max(max(trial.resident_mib) for trial in trials)
        shares = [share for trial in trials for share in trial.idle_cpu_share]
        yield Target(
            f"an agent within {_RESIDENT_MIB} MiB", f"{memory:.1f} MiB at most", memory <= _RESIDENT_MIB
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

    def hot_spot_targets(self) -> Iterator[Target]:
        hot_spots = self.results.hot_spots
        arose = all(hot_spot.outcomes[FAIRMESH].level_at_first < 1 for hot_spot in hot_spots)
        slowest_s = max(hot_spot.relieved_s for hot_spot in hot_spots)
        yield Target(
            f"a hot spot is relieved within {RELIEF_S} s, with measured demand and TCP",
            f"{_seconds(slowest_s)} at worst" if arose else "not shown: a surge overloaded nothing",
            arose and slowest_s <= RELIEF_S,
        )
        shares = [
            (spot.outcomes[FAIRMESH].worst_share, spot.outcomes[self.peer].worst_share) for spot in hot_spots
        ]
        ours, theirs = min(shares, key=lambda pair: pair[0] - pair[1])
        yield Target(
            f"after it, the worst router's goodput beats that under {self.peer}",
            f"{percent(ours)} against {percent(theirs)} of its demand, at the closest",
            ours > theirs,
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

        at_once = {"the same, if all start in one instant": online_at_once}
        return self._table(
            f"{course.name}, whose best service level is {course.optimum:.3f}",
            {
                "service level": level,
                "worst router's goodput, of what it offers": lambda d: percent(loaded[d].worst_delivered),
                "start until every router is online": lambda d: _seconds(_online_s(trials[d])),
                **(at_once if course.online_at_once_s else {}),
                "idle control bytes/s a router": lambda d: f"{_idle_bytes(trials[d]):,.0f}",
                "the same under traffic": lambda d: f"{loaded[d].control_bytes_per_s:,.0f}",
                "resident memory, MiB": lambda d: f"{fmean(typical(trials[d]).resident_mib):.1f}",
                "idle CPU, of a core": lambda d: f"{fmean(typical(trials[d]).idle_cpu_share):.3%}",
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

    def hot_spot_table(self) -> Table:
        rows = [
            [
                f"{counted(len(hot_spot.surge.routers), 'router')}, {hot_spot.surge.factor:.1f} times",
                daemon,
                f"{outcome.level_at_first:.3f}",
                f"{outcome.level_at_last:.3f}",
                percent(outcome.worst_share),
                _seconds(hot_spot.relieved_s) if daemon == FAIRMESH else "",
            ]
            for hot_spot in self.results.hot_spots
            for daemon, outcome in hot_spot.outcomes.items()
        ]
        columns = ["surge", "daemon", "service level as it begins", "at the end", "worst router's goodput"]
        return Table(f"Hot spots on {self.main.name}", [*columns, "relieved after"], rows)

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


def _idle_bytes(trials: list[Trial]) -> float:
    return median(fmean(trial.idle_bytes_per_s) for trial in trials)


def _added_bytes(course: Course, daemon: str) -> list[float]:
    """For each router, its control bytes/s under traffic less those when idle."""
    pairs = zip(
        course.loaded[daemon].routers.values(), typical(course.trials[daemon]).idle_bytes_per_s, strict=True
    )
    return [router.control_bytes_per_s - idle for router, idle in pairs]
