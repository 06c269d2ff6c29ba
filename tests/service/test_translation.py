"""The live network, and what each kind of plan comes to on it."""

import asyncio
import random
from dataclasses import replace

import pytest

from fairmesh.errors import InputError
from fairmesh.network import Network
from fairmesh.service.pinning import Path, Pinning
from fairmesh.service.replanning import replan
from fairmesh.service.topology import live_network
from fairmesh_agent.control.messages import Neighbour, Report
from tests.service.parts import PaperRouter, forest

FILE = Network(
    label="Valley",
    nodes=[
        {
            "id": "a",
            "label": "Barn",
            "properties": {"x_m": 1, "y_m": 2, "install_cost": 7, "demand_mbps": 99},
        },
        {"id": "b", "properties": {"gateway": True, "uplink_mbps": 50}},
        {"id": "hill"},
    ],
    links=[
        {"source": "a", "target": "b", "properties": {"capacity_mbps": 1, "backbone_mbps": 30}},
        {"source": "a", "target": "hill"},
    ],
    properties={"slots": {"slots": 8}},
)


def test_reports_overrule_the_file_and_the_file_fills_the_gaps(bench):
    network = live_network(bench.controller.live(), FILE)
    a, b = network.nodes_by_id()["a"], network.nodes_by_id()["b"]

    assert (a.x_m, a.install_cost, a.demand_mbps) == (1, 7, 1)
    assert (b.gateway, b.uplink_mbps) == (False, 50)
    assert network.gateways == ["g1", "g2"]
    link = network.arcs()["b", "a"].properties
    assert (link.capacity_mbps, link.backbone_mbps) == (20, 30)
    assert len(network.links) == 5
    assert network.properties["slots"] == {"slots": 8}
    assert "hill" not in network.nodes_by_id()
    assert ("hill", "a") in live_network(bench.controller.live(), FILE, sites=True).arcs()


def test_a_link_needs_both_ends_and_keeps_each_direction_and_shared_radios(bench):
    reports = bench.controller.live()
    heard = (Neighbour("a", 5, radio="phy0"), Neighbour("g1", 5, radio="phy0"), Neighbour("c", 5))
    arcs = live_network(reports | {"c": replace(reports["c"], neighbours=heard)}).arcs()

    assert not {("c", "g1"), ("b", "c")} & arcs.keys()
    assert [arcs[hop].properties.capacity_mbps for hop in (("c", "a"), ("a", "c"))] == [5, 20]
    assert arcs["a", "c"].properties.target_radio == "phy0"


@pytest.mark.parametrize(
    ("plan", "complaint"),
    [
        (forest("g1", a="b", b="a"), "its parents lead to none"),
        (forest("x", y="x"), "none of the plan's routers reports"),
        ({"planner": "forest", "status": "infeasible"}, "no plan to apply"),
        ({"planner": "backhaul", "status": "feasible", "routes": {"a": ["a"]}}, "does not lead"),
        (
            {
                "planner": "deadlines",
                "status": "feasible",
                "flows": [{"id": "x", "path": ["a", "g1"], "quota_slots": [1], "delay_ms": 1}],
            },
            "does not ask for x.*--network",
        ),
        (41, "no plan 41"),
    ],
)
def test_a_plan_that_cannot_be_followed_is_refused(bench, plan, complaint):
    with pytest.raises(InputError, match=complaint):
        bench.apply(plan)
    assert bench.controller.store.rollout() is None


def test_the_preview_names_changes_dead_links_and_work(bench):
    preview = bench.controller.preview(
        bench.propose(forest("g1 b roof", a="g1", c="g1", g2="b", shed="roof"))
    )

    assert {"router": "c", "what": "way up", "now": "a", "planned": "g1"} in preview["changes"]
    assert "a" not in [change["router"] for change in preview["changes"]]
    assert preview["warnings"] == [
        "the plan uses links that are not up: c → g1",
        "open connections will break at b, g2, which cannot keep them on the old gateway",
    ]
    assert preview["work"] == [
        "give b a working uplink; 1 router will use it",
        "bring up 1 gateway: roof",
        "bring up 1 router: shed",
    ]


def test_a_gateway_does_not_stand_down_for_one_that_is_not_built(bench):
    bench.apply(forest("g1 b", a="g1", c="a", g2="b"))
    bench.talk(rounds=3)
    assert bench.routers["g2"].trial.in_force.gateway is None

    bench.routers["b"].base = replace(bench.routers["b"].base, has_uplink=True)
    bench.talk(rounds=3)
    assert bench.routers["g2"].trial.in_force.parent == "b"


@pytest.mark.parametrize("seed", range(30))
def test_no_packet_meets_a_pin_twice_whoever_has_the_plan(seed):
    """Routers without a pin for the packet send it anywhere, which is worse than any forest."""
    rng, names = random.Random(seed), "abcdefg"
    reports = {name: PaperRouter(name, number, {}).base for number, name in enumerate(names, 1)}
    ends = [(True, False), (False, True), (False, False)]
    paths = [Path(f"p{n}", rng.sample(names, rng.randint(2, 6)), *rng.choice(ends)) for n in range(6)]
    pins = Pinning(paths, reports).pins

    def pin_for(router, flow, ttl, entering):
        fitting = (pin for pin in pins[router] if pin.flow == flow)
        return next((p for p in fitting if (entering and ttl >= p.ttl if p.far_end else ttl == p.ttl)), None)

    for entry, first in [(router, pin) for router in names for pin in pins[router] if pin.far_end]:
        holders, router, ttl, met = {entry, *rng.sample(names, 4)}, entry, 64, []
        while ttl:
            pin = pin_for(router, first.flow, ttl, not met) if router in holders else None
            met += [(router, pin)] if pin else []
            router, ttl = (pin.via, pin.ttl - 1) if pin else (rng.choice(names), ttl - 1)
        assert met[0] == (entry, first)
        assert len(set(met)) == len(met)


def test_the_replanner_acts_on_a_gain_and_respects_a_rollback(bench):
    controller = bench.controller

    assert not asyncio.run(replan(controller, least_gain=5, time_limit_s=5))
    assert asyncio.run(replan(controller, least_gain=0.1, time_limit_s=5))
    bench.talk(rounds=3)
    assert controller.rollout.origin == "replanner"
    assert bench.routers["c"].trial.in_force.parent == "b"

    controller.begin(controller.propose_rollback())
    bench.talk(rounds=3)
    assert not asyncio.run(replan(controller, least_gain=0.1, time_limit_s=5))


@pytest.mark.parametrize(("theirs", "shared"), [("36", 36), ("40", None), (None, None)])
def test_a_live_link_has_the_channel_that_both_ends_report(theirs, shared):
    def report(neighbour, channel):
        return Report(b"", 1, b"", 10, "gateway", neighbours=(Neighbour(neighbour, 20, channel=channel),))

    (link,) = live_network({"a": report("b", "36"), "b": report("a", theirs)}).links

    assert link.medium.channel == shared
