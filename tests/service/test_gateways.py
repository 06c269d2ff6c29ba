"""Mesh routes, and connections and traffic by gateway, as the controller adds them up."""

import asyncio

import pytest

from fairmesh.service.status import overview
from fairmesh.service.web import picture
from fairmesh_agent.control import wire
from fairmesh_agent.control.messages import Exit
from tests.service.parts import change, forest, metrics

BEHIND_B = {"role": "attached", "parent": "b", "gateway": "g1"}


def status(bench):
    bench.talk()
    return overview(bench.controller)


def gateways(bench, *keys):
    return {each["id"]: tuple(each[key] for key in keys) for each in status(bench)["gateways"]}


def test_traffic_counts_where_it_leaves_and_an_old_routers_demand_at_its_home(bench):
    change(bench, "c", keeps_connections=True, exits=(Exit("g1", 0.25, 2, 0.5), Exit("g2", 0.75, 7, 6.0)))
    change(bench, "b", keeps_connections=True, exits=(Exit("g2", 1.0, 0, 0.0),))

    assert gateways(bench, "routers", "connections", "traffic_mbps", "tunnelled_mbps") == {
        "g1": (3, 2, 2.5, 0),
        "g2": (2, 7, 7, 6),
    }
    mesh = status(bench)["mesh"]
    assert (mesh["connections"], mesh["traffic_mbps"], mesh["not_keeping_connections"]) == (9, 9.5, 3)
    assert 'gateway_connections{gateway="g2"} 7.0' in metrics(bench)
    assert 'gateway_tunnelled_bytes_per_second{gateway="g2"} 750000.0' in metrics(bench)


def test_a_mesh_of_the_first_release_has_no_made_up_counts(bench):
    mesh = status(bench)["mesh"]

    assert mesh["connections"] is mesh["reach"] is mesh["mesh_routes"] is None
    assert gateways(bench, "connections", "traffic_mbps") == {"g1": (None, 3), "g2": (None, 2)}


@pytest.mark.parametrize(
    ("reachable", "reach"),
    [
        ((4, 4, 4, 4, 4), 1),
        ((2, 2, 2, 1, 1), 0.4),
        ((6, 6, 6, 6, 0), 0.8),  # three more that do not report
        ((2, 2, 2, None, None), 1),  # two of the first release
        ((0, None, None, None, None), None),
    ],
)
def test_reach_is_the_share_of_pairs_with_a_route(bench, reachable, reach):
    for name, count in zip(bench.routers, reachable, strict=True):
        change(bench, name, routers_reachable=count, mesh_routes_count=count)

    assert status(bench)["mesh"]["reach"] == reach


@pytest.mark.parametrize(
    ("fields", "state", "is_planned_with"),
    [
        ({}, "serving", True),
        ({"backup": True}, "backup", True),
        ({"has_uplink": False}, "failing", True),
        (BEHIND_B, "idle", True),
        (BEHIND_B | {"has_uplink": False, "standby": True}, "standby", False),
        (BEHIND_B | {"has_uplink": False}, "draining", False),
    ],
)
def test_plans_are_made_with_the_uplinks_that_the_forest_can_take(bench, fields, state, is_planned_with):
    change(bench, "g2", **fields)

    assert gateways(bench, "state")["g2"] == (state,)
    assert ("g2" in asyncio.run(bench.controller.network()).gateways) == is_planned_with
    assert f'fairmesh_controller_gateways{{state="{state}"}} 0' not in metrics(bench)


def test_a_gateway_that_does_not_report_is_listed_while_it_is_used(bench):
    del bench.routers["g2"]
    bench.clock.now += 100
    change(bench, "c", exits=(Exit("g2", 1.0, 3, 2.0),))

    assert gateways(bench, "state", "connections")["g2"] == ("silent", 3)


def test_a_plan_that_counts_on_a_standby_uplink_waits_for_it(bench):
    change(bench, "g2", **BEHIND_B, has_uplink=False, standby=True)
    bench.talk()
    bench.apply(forest("g1 g2", a="g1", b="g2", c="a"))
    bench.talk(rounds=3)

    rollout = status(bench)["rollout"]
    assert (rollout["routers"]["confirmed"], rollout["routers"]["waiting"]) == (3, 2)
    assert rollout["work"][0].startswith("take g2 off standby")


def test_before_a_plan_is_applied_the_operator_learns_what_it_does_to_connections(bench):
    plan = forest("g1 g2", a="g1", b="g2", c="b")
    (warning,) = bench.propose(plan).warnings
    assert warning.startswith("open connections will break at c,")

    change(bench, "c", keeps_connections=True)
    bench.talk()
    (warning,) = bench.propose(plan).warnings
    assert "new connections take the planned gateway" in warning


def test_the_map_draws_only_the_busiest_tunnels(bench, monkeypatch):
    monkeypatch.setattr(picture, "MOST_TUNNELS", 1)
    change(bench, "a", exits=(Exit("g1", 1.0, 1, 9.0), Exit("g2", 0.0, 1, 2.0)))
    change(bench, "c", exits=(Exit("g2", 1.0, 4, 3.0),))
    bench.talk()

    svg = asyncio.run(picture.LiveMap(bench.controller).svg(picture.WIDE))

    assert svg.count("tunnel: ") == svg.count("tunnel: 4 connections, 3 Mbit/s") == 1
    assert "uplink serving: 5 connections, 7 Mbit/s" in svg


def test_a_report_with_three_gateways_in_use_grows_by_less_than_300_bytes(bench):
    router = bench.routers["c"]
    exits = tuple(Exit(f"gateway-{n}", 0.333, 20_000, 12.3456) for n in range(3))
    news = {"exits": exits, "keeps_connections": True, "mesh_routes_count": 2721, "routers_reachable": 906}

    assert len(router.report(b"", **news)) - len(router.report(b"")) < 300


@pytest.mark.parametrize(
    "exits",
    [[{"gateway": "g1", "share": 2}], [{"gateway": "g1", "connections": -1}], [{"gateway": "g1"}] * 25],
)
def test_a_report_with_impossible_exits_is_refused(bench, exits):
    router, inventory = bench.routers["c"], bench.controller.inventory
    _, content = wire.unseal((router.key,), "report", router.report(inventory.challenge))

    with pytest.raises(wire.RefusedError, match="malformed"):
        inventory.take_report("c", wire.seal(router.key, "report", content | {"exits": exits}), 0.0)
