"""A forest plan rolled out in the lab, while every router sends packets."""

import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from fairmesh.network import Network
from fairmesh.planners.forest import plan_forest
from fairmesh_lab.lab import Lab, Stream
from fairmesh_lab.lab.control import METRICS_PORT, ControlPlane
from fairmesh_lab.lab.experiment import Setup, build
from fairmesh_lab.lab.survey import level_for_all, live_forest

RATE_HZ = 10.0
_SEARCH_S = 10.0


@dataclass(frozen=True)
class Losses:
    share: float
    longest_outage_s: float


@dataclass(frozen=True)
class RolloutResult:
    name: str
    optimum: float
    """Or the proved bound, if the planner has not reached it."""
    before: float
    after: float
    moved: int
    seconds: float
    during: Losses
    at_rest: Losses
    agent_mib: float


def roll_out(name: str, network: Network) -> RolloutResult:
    best = plan_forest(network, time_limit_s=_SEARCH_S)
    with build(network, Setup()) as lab:
        control = ControlPlane(lab)
        lab.start()
        control.wait_until_reporting(timeout_s=180)
        control.wait_until_links_are_known()
        # Left alone, the agents would be near the best forest already, and the plan would move few of them.
        control.apply(plan_forest(network, method="shortest").model_dump(mode="json"))
        control.wait_until_rolled_out()
        start = live_forest(lab)

        plan_id = control.plan("forest", _SEARCH_S)["id"]
        with _streaming(lab) as during:
            began_at = time.monotonic()
            control.apply(plan_id)
            control.wait_until_rolled_out()
            seconds = time.monotonic() - began_at
        end = live_forest(lab)
        with _streaming(lab) as at_rest:
            time.sleep(seconds)
        for router in lab.routers:
            _scrape(lab, router)
        return RolloutResult(
            name,
            best.bound or 0.0,
            level_for_all(start),
            level_for_all(end),
            sum(start.parents.get(router) != end.parents.get(router) for router in lab.routers),
            seconds,
            _losses(during),
            _losses(at_rest),
            max(router.agent.resident_mib() for router in lab.routers.values()),
        )


@contextmanager
def _streaming(lab: Lab) -> Iterator[list[Stream]]:
    def wait_until_all_flow() -> None:
        sent = [stream.sent + 1 for stream in streams]
        lab.wait_for(
            lambda: all(map(lambda s, n: s.flows_since(n, 1), streams, sent)), "every stream to flow"
        )

    with ExitStack() as running:
        streams = [running.enter_context(Stream(router, rate_hz=RATE_HZ)) for router in lab.routers.values()]
        wait_until_all_flow()
        yield streams
        wait_until_all_flow()


def _losses(streams: list[Stream]) -> Losses:
    lost, sent = sum(stream.lost for stream in streams), sum(stream.sent for stream in streams)
    return Losses(lost / sent, max(stream.outage_s for stream in streams))


def _scrape(lab: Lab, router: str) -> None:
    with lab[router].socket(kind=socket.SOCK_STREAM) as scraper:
        scraper.connect((lab[router].address[4], METRICS_PORT))
        scraper.sendall(b"GET /metrics HTTP/1.1\r\n\r\n")
        while scraper.recv(2**16):
            pass
