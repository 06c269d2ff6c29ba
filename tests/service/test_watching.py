"""What the controller notices by itself: stale plans, routers in trouble, and the last day."""

import asyncio

import pytest

from fairmesh.service import history, staleness
from fairmesh.service.history import History
from fairmesh.service.status import overview
from fairmesh_agent.control.messages import Exit
from tests.service.parts import Clock, change, forest, metrics

DAY_S = 86400


def problems(bench):
    return [tuple(problem.values()) for problem in overview(bench.controller)["problems"]]


def review(bench):
    bench.talk(rounds=4)
    asyncio.run(staleness.review(bench.controller, time_limit_s=5))


def test_the_plan_of_an_outage_is_stale_once_the_gateway_is_back(bench):
    change(bench, "b", parent="a", gateway="g1")
    bench.apply(forest("g1", a="g1", b="a", c="a"))

    review(bench)

    # g1-a carries three routers on 4 Mbit/s. At best all three go over b-g2, with 20.
    ((router, kind, text),) = problems(bench)
    assert (router, kind) == ("", "stale_plan")
    assert text.startswith(
        "forest plan 1 is stale: the service level is 1.33 where 6.67 is possible; "
        "it does not use the uplink of g2. Plan again"
    )
    assert overview(bench.controller)["rollout"]["possible_gain"] == pytest.approx(4)
    assert "fairmesh_controller_plan_stale 1.0" in metrics(bench)

    bench.controller.begin(bench.controller.propose_rollback())
    review(bench)
    assert problems(bench) == []
    assert "fairmesh_controller_plan_stale 0.0" in metrics(bench)


@pytest.mark.parametrize(("demand_mbps", "is_stale"), [(1.5, True), (0.01, False)])
def test_demand_alone_makes_a_plan_stale_only_in_a_busy_mesh(bench, demand_mbps, is_stale):
    bench.apply(forest("g1 g2", a="g1", b="g2", c="a"))
    for name in bench.routers:
        change(bench, name, demand_mbps=demand_mbps)

    review(bench)

    assert overview(bench.controller)["rollout"]["stale"] == is_stale


def test_a_forest_is_stale_in_a_quiet_mesh_too_when_a_router_in_it_regains_its_uplink(bench):
    for name in bench.routers:
        change(bench, name, demand_mbps=0.05)
    change(bench, "b", parent="a", gateway="g1")
    change(bench, "g2", role="attached", parent="b", gateway="g1")
    bench.apply(forest("g1", a="g1", b="a", c="a", g2="b"))

    review(bench)

    assert "it does not use the uplink of g2. Plan again" in problems(bench)[0][2]


def test_a_plan_is_held_to_the_operators_own_limits(bench):
    """Within one hop of a gateway, a must stay on its thin link."""
    del bench.routers["c"]
    bench.clock.now += 100
    change(bench, "a", demand_mbps=3.0)
    bench.talk()
    bench.apply(forest("g1 g2", a="g1", b="g2") | {"settings": {"max_hops": 1}})

    review(bench)

    assert not overview(bench.controller)["rollout"]["stale"]


def test_a_plan_of_another_kind_is_stale_when_the_mesh_has_changed(bench):
    routes = {"a": ["a", "g1"], "c": ["c", "a", "g1"], "b": ["b", "g2"]}
    backhauls = [{"id": name, "config": "existing"} for name in ("g1", "g2")]
    bench.apply({"planner": "backhaul", "status": "feasible", "backhauls": backhauls, "routes": routes})
    review(bench)
    assert problems(bench) == []

    whole = bench.routers["c"].base.neighbours
    change(bench, "c", neighbours=tuple(n for n in whole if n.node_id != "a"))
    review(bench)
    assert "backhaul plan 1 is stale: it uses links that are down: c → a." in problems(bench)[0][2]

    change(bench, "c", neighbours=whole)
    review(bench)
    assert problems(bench) == []


def test_a_review_waits_for_a_change_to_settle_but_not_for_ever():
    def reviews(subject_at, until_s):
        schedule = staleness.Schedule()
        return [now for now in range(0, until_s, 2) if schedule.is_due(subject_at(now), now)]

    assert reviews(lambda now: now >= 100, 500) == [10, 110, 410]
    assert reviews(lambda now: now // 6, 700) == [300, 600]


def test_a_silent_router_counts_as_detached_unless_a_neighbour_hears_it(bench):
    c = bench.routers.pop("c")
    bench.clock.now += 100
    bench.talk()
    assert problems(bench) == [("c", "silent", "silent for 100 s, though heard by a, b")]
    assert "router_detached{" not in metrics(bench)

    for name in "ab":
        change(
            bench, name, neighbours=tuple(n for n in bench.routers[name].base.neighbours if n.node_id != "c")
        )
    bench.talk()
    assert 'fairmesh_controller_router_detached{router="c"} 1.0' in metrics(bench)

    c.talk_to(bench.controller)
    change(bench, "b", role="detached")
    bench.talk()
    assert [line for line in metrics(bench).splitlines() if "router_detached{" in line] == [
        'fairmesh_controller_router_detached{router="b"} 1.0'
    ]


def test_a_router_that_others_hear_and_that_never_reports_is_a_problem(bench):
    del bench.routers["c"]
    bench.restart()
    bench.controller.broker_connected = True
    bench.talk()
    assert problems(bench) == []

    bench.clock.now += 60
    bench.talk()
    assert [problem[:2] for problem in problems(bench)] == [("c", "unlisted")]


@pytest.fixture
def wall():
    clock = Clock()
    clock.now = 100 * DAY_S
    return clock


def test_samples_keep_each_minutes_worst_level_and_mean_traffic_through_a_restart(bench, wall):
    bench.controller.broker_connected = True
    record = History(bench.controller, wall)
    for utilisation, mbps in ((0.5, 1.0), (2.0, 3.0), (0.25, 8.0)):
        change(bench, "c", path_utilisation=utilisation, exits=(Exit("g2", 1.0, 1, mbps),))
        bench.talk()
        record.look()
        wall.now += 30
    record.save()

    bench.restart()
    record = History(bench.controller, wall)
    wall.now += 600
    record.look()

    assert record.last_day()["samples"] == [
        {"at": 100 * DAY_S, "service_level": 0.5, "demand_mbps": 5, "traffic_mbps": {"g1": 2, "g2": 4}},
        {"at": 100 * DAY_S + 60, "service_level": 4, "demand_mbps": 5, "traffic_mbps": {"g1": 2, "g2": 10}},
    ]
    wall.now += DAY_S + 1
    record.look()
    with bench.controller.store.transaction() as db:
        assert (
            db.execute("SELECT * FROM samples").fetchall()
            == db.execute("SELECT * FROM events").fetchall()
            == []
        )


def test_events_tell_what_changed_and_blame_no_router_for_the_broker(bench, wall):
    controller = bench.controller
    record = History(controller, wall)

    def later(seconds, talk=True):
        bench.clock.now += seconds
        bench.talk(rounds=int(talk))
        record.look()

    controller.broker_connected = True
    later(1)
    change(bench, "g1", has_uplink=False)
    c = bench.routers.pop("c")
    later(60)
    bench.routers["c"] = c
    bench.apply(forest("g2", b="g2", a="b", c="b", g1="a"))
    later(1)
    controller.broker_connected = False
    later(60, talk=False)
    controller.broker_connected, controller.connected_at = True, bench.clock.now
    later(1, talk=False)
    later(5)
    later(60)

    assert [event["text"] for event in record.last_day()["events"]] == [
        "The controller started",
        "Connected to the broker",
        "Fell silent: c",
        "Uplink down: g1",
        "Back online: c",
        "Roll-out 1 began: forest plan 1, applied",
        "Lost the connection to the broker",
        "Connected to the broker",
    ]


def test_a_flapping_router_cannot_fill_the_disk(bench, wall, monkeypatch):
    monkeypatch.setattr(history, "MOST_EVENTS", 5)
    bench.controller.broker_connected = True
    record = History(bench.controller, wall)
    for flap in range(20):
        change(bench, "g1", has_uplink=bool(flap % 2))
        bench.talk()
        record.look()

    assert [event["kind"] for event in record.last_day()["events"]] == ["recovery", "fault"] * 2 + [
        "recovery"
    ]
