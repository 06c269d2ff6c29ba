"""Evenings under each daemon, as targets, tables and a chart."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import product
from statistics import fmean

from fairmesh.report.view import Bar, BarChart, Table
from fairmesh.text import counted
from fairmesh_lab.bench import peers
from fairmesh_lab.bench.evening.cases import Case
from fairmesh_lab.bench.evening.runs import Run, play_all
from fairmesh_lab.bench.peers import BUSY_CPU_SHARE, DEFAULT_BABELD, FAIRMESH, RELEASE, RESIDENT_MIB
from fairmesh_lab.bench.section import Inputs, Section, Target
from fairmesh_lab.evening.journal import Experience, Times
from fairmesh_lab.evening.schedule import SETTLE_S
from fairmesh_lab.lab.evening_result import EveningResult, RouterEvening

DAEMONS = (FAIRMESH, RELEASE, DEFAULT_BABELD)

_MEAN_BYTES_PER_S, _MOST_BYTES_PER_S = 1500, 3000

Evenings = list[EveningResult]
"""Of one case under one daemon: one for each seed."""


def compare(title: str, method: str, cases: list[Case], inputs: Inputs) -> Section:
    peers.prepare()
    count = 1 if inputs.quick else inputs.seeds
    seeds = dict.fromkeys(DAEMONS, count)
    if inputs.release_seeds is not None:
        seeds[RELEASE] = min(count, inputs.release_seeds)
    daemons = [daemon for daemon in DAEMONS if seeds[daemon]]
    runs = {
        (case, daemon, seed): Run.of(case, daemon, seed, inputs.quick)
        for case, daemon in product(cases, daemons)
        for seed in range(seeds[daemon])
    }
    results = play_all(list(runs.values()), inputs)
    by_case = {
        case: {
            daemon: [results[runs[case, daemon, seed]] for seed in range(seeds[daemon])] for daemon in daemons
        }
        for case in cases
    }
    duration_s = max(result.duration_s for result in results.values())
    late_s = max(result.mean_start_delay_s for result in results.values())
    fewer = f" ({seeds[RELEASE] or 'none'} for the release)" * (seeds[RELEASE] < count)
    common = (
        f"[The evening](lab.md#the-evening) in the namespace lab, with every rate divided by "
        f"{cases[0].mesh.scale:g}: {duration_s:g} s of traffic after {SETTLE_S:g} s to settle, with "
        f"{counted(count, 'seed')}{fewer} and the same traffic for each daemon. {peers.about_babeld()}. "
        f"{method}"
        "\n\nDownload times leave out failed downloads, which flatters whoever fails more. Percentiles are "
        "means over the seeds. The busiest router is that of the worst seed. Labs may run side by side. "
        f"For want of processor time downloads began {1e3 * late_s:.0f} ms late on average in the worst run."
    )
    bars = [
        Bar(f"{case.title}: {daemon}", mean_s, group=daemon)
        for case, played in by_case.items()
        for daemon, evenings in played.items()
        if not math.isnan(mean_s := _mean_download_s(evenings))
    ]
    return Section(
        title,
        common,
        targets=[target for case, played in by_case.items() for target in _targets(case, played)],
        tables=[_table(case, played) for case, played in by_case.items()],
        charts=[BarChart("Mean download time", "s", bars)] * bool(bars),
    )


def _targets(case: Case, played: dict[str, Evenings]) -> Iterator[Target]:
    ours = played[FAIRMESH]
    broken, failed = sum(e.calls_broken for e in ours), sum(e.downloads_failed for e in ours)
    offline = sum(not router.online for evening in ours for router in evening.routers.values())
    yield Target(
        f"{case.title}: no broken call and no failed download",
        f"{counted(broken, 'call')}, and {failed} of {counted(sum(e.downloads for e in ours), 'download')}"
        + f"; {counted(offline, 'router')} never online" * bool(offline),
        not (broken or failed or offline),
    )
    if case.most_of_babeld is not None:
        mean_s, peer_s = _mean_download_s(ours), _mean_download_s(played[DEFAULT_BABELD])
        yield Target(
            f"{case.title}: mean download time at most {case.most_of_babeld:g} of babeld's",
            f"{mean_s / peer_s:.2f}: {mean_s:.2f} s against {peer_s:.2f} s",
            mean_s <= case.most_of_babeld * peer_s,
        )
    mean, most = _spread(ours, lambda router: router.control_bytes_per_s)
    yield Target(
        f"{case.title}: control traffic within {_MEAN_BYTES_PER_S:,} bytes/s at the mean router, and "
        f"{_MOST_BYTES_PER_S:,} at the busiest",
        f"{mean:,.0f} and {most:,.0f}",
        mean <= _MEAN_BYTES_PER_S and most <= _MOST_BYTES_PER_S,
    )
    _, memory_mib = _spread(ours, lambda router: router.peak_resident_mib)
    _, cpu_share = _spread(ours, lambda router: router.cpu_share)
    yield Target(
        f"{case.title}: the busiest agent within {RESIDENT_MIB} MiB and {BUSY_CPU_SHARE:.0%} of a core",
        f"{memory_mib:.1f} MiB and {cpu_share:.2%}",
        memory_mib <= RESIDENT_MIB and cpu_share <= BUSY_CPU_SHARE,
    )


def _table(case: Case, played: dict[str, Evenings]) -> Table:
    def hourly(count: Callable[[EveningResult], int]) -> Callable[[Evenings], str]:
        return lambda evenings: f"{fmean(count(e) / e.router_hours for e in evenings):.1f}"

    def spread(figure: Callable[[RouterEvening], float], form: str) -> Callable[[Evenings], str]:
        return lambda evenings: "{} ({})".format(*map(form.format, _spread(evenings, figure)))

    def watched(evenings: Evenings) -> str:
        return f"{_mean_download_s(e.routers[name] for e in evenings for name in case.watched):.2f}"

    rows: dict[str, Callable[[Evenings], str]] = {
        "calls broken, a router an hour": hourly(lambda e: e.calls_broken),
        "downloads failed": lambda es: (
            f"{sum(e.downloads_failed for e in es)} of {sum(e.downloads for e in es):,}"
        ),
        "mean download time, s": lambda es: f"{_mean_download_s(es):.2f}",
        "the same for each seed": lambda es: ", ".join(f"{_mean_download_s([e]):.2f}" for e in es),
        **({"the same in the hot spot": watched} if case.watched else {}),
        "median download time (95th percentile), s": lambda es: _percentiles(
            [e.download_time for e in es], 1
        ),
        "median round trip (95th percentile), ms": lambda es: _percentiles([e.round_trip for e in es], 1e3),
        "changes of parent, a router an hour": hourly(
            lambda e: sum(r.parent_changes for r in e.routers.values())
        ),
        "control bytes/s at the mean (the busiest) router": spread(
            lambda r: r.control_bytes_per_s, "{:,.0f}"
        ),
        "CPU likewise, of a core": spread(lambda r: r.cpu_share, "{:.2%}"),
        "peak memory likewise, MiB": spread(lambda r: r.peak_resident_mib, "{:.1f}"),
    }
    cells = [[name, *map(cell, played.values())] for name, cell in rows.items()]
    return Table(case.title, ["", *played], cells)


def _mean_download_s(experiences: Iterable[Experience]) -> float:
    """Over all their downloads together. Not a number if none succeeded, which meets no target."""
    done = [
        (each.download_time.mean_s, each.downloads - each.downloads_failed)
        for each in experiences
        if each.download_time
    ]
    return fmean([mean_s for mean_s, _ in done], [count for _, count in done]) if done else math.nan


def _percentiles(all_times: list[Times | None], factor: float) -> str:
    if not (known := [times for times in all_times if times]):
        return "–"
    median, p95 = fmean(times.median_s for times in known), fmean(times.p95_s for times in known)
    return f"{factor * median:.2f} ({factor * p95:.2f})"


def _spread(evenings: Evenings, figure: Callable[[RouterEvening], float]) -> tuple[float, float]:
    means, mosts = zip(*(evening.mean_and_most(figure) for evening in evenings), strict=True)
    return fmean(means), max(mosts)
