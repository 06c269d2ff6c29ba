"""What an operator should look into."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from fairmesh.service.controller import Controller
from fairmesh.text import some_of
from fairmesh_agent.control.messages import Report


class Problem(NamedTuple):
    router: str
    """Empty for one of the whole mesh."""
    kind: str
    text: str


def problems(controller: Controller, live: Mapping[str, Report]) -> Iterator[Problem]:
    if controller.campaign and (staleness := controller.campaign.staleness):
        yield Problem("", "stale_plan", staleness.text)
    known, now, hearers = controller.inventory.routers, controller.now(), _hearers(live)
    for id_, router in sorted(known.items()):
        report = router.report
        if id_ not in live:
            heard = f", though heard by {some_of(hearers[id_])}" if id_ in hearers else ""
            yield Problem(id_, "silent", f"silent for {now - router.heard_at:,.0f} s{heard}")
            continue
        if report.role == "detached":
            yield Problem(id_, "detached", f"detached: {report.reason}")
        yield from (Problem(id_, "agent", text) for text in report.problems)
        if report.progress and report.progress.phase in ("confirmed", "undone"):
            yield from (Problem(id_, "plan", text) for text in report.progress.notes)
    if controller.has_heard_all():
        for id_ in sorted(hearers.keys() - known.keys()):
            text = (
                f"heard by {some_of(hearers[id_])}, but it does not report: see `fairmesh-agent status` there"
            )
            yield Problem(id_, "unlisted", text)


def cut_off(controller: Controller, live: Mapping[str, Report]) -> list[str]:
    """A detached router can seldom say so. It falls silent, and no router that is online hears it."""
    silent = controller.inventory.routers.keys() - live.keys() - _hearers(live).keys()
    return sorted(silent | {id_ for id_, report in live.items() if report.role == "detached"})


def _hearers(live: Mapping[str, Report]) -> dict[str, list[str]]:
    """For each router that does not report, its neighbours that are online."""
    hearers = defaultdict(list)
    for id_, report in live.items():
        for neighbour in report.neighbours if report.role != "detached" else ():
            if neighbour.node_id not in live:
                hearers[neighbour.node_id].append(id_)
    return {id_: sorted(names) for id_, names in hearers.items()}
