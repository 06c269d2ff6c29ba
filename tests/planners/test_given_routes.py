"""`slots` and `deadlines` schedule the routes of the network file when asked to."""

import pytest

import fairmesh
from fairmesh import InputError, Network, plan_deadlines, plan_slots

THE_LONG_WAY = {"a": ["a", "c", "b", "g"], "c": ["c", "b", "g"], "b": ["b", "g"]}


def square(routes=THE_LONG_WAY, **settings):
    corners = {"g": (0, 0), "a": (0, 300), "b": (300, 0), "c": (300, 300)}
    return Network.model_validate(
        {
            "nodes": [
                {"id": name, "properties": {"x_m": x, "y_m": y, "gateway": name == "g"}}
                for name, (x, y) in corners.items()
            ],
            "links": [{"source": one, "target": other} for one, other in ("ga", "gb", "ac", "bc")],
            "properties": {"routes": routes, "slots": {"slots": 12}, **settings},
        }
    )


@pytest.mark.parametrize("method", ["auto", "milp", "two-stage", "busiest"])
def test_slots_keeps_the_given_parents(method):
    plan = plan_slots(square(), method=method, routes="given")
    assert plan.parents == {"a": "c", "c": "b", "b": "g"}
    assert plan.objective == pytest.approx(24 / 6)


@pytest.mark.parametrize("method", ["auto", "exact", "reduced", "lagrangean", "cascade"])
def test_deadlines_keeps_the_given_paths(method):
    plan = plan_deadlines(square(), method=method, routes="given")
    assert {flow.id: flow.path for flow in plan.flows} == THE_LONG_WAY


@pytest.mark.parametrize("planner", [plan_slots, plan_deadlines])
def test_unasked_a_planner_routes_freely_and_says_so(planner):
    plan = planner(square())
    assert any("--routes given" in warning for warning in plan.warnings)
    claimed = plan.model_copy(update={"settings": {"routes": "given"}})
    assert "given route" in " ".join(fairmesh.verify_plan(square(), claimed))


def test_a_router_without_a_given_route_is_routed_freely():
    network = square({"a": ["a", "c", "b", "g"]})
    paths = {flow.id: flow.path for flow in plan_deadlines(network, routes="given").flows}
    assert paths["a"] == ["a", "c", "b", "g"]
    assert paths["b"] == ["b", "g"]


def test_a_download_follows_the_route_backwards_and_a_flows_own_path_comes_first():
    flows = [
        {"id": "down", "target": "a", "rate_mbps": 1},
        {"id": "own", "source": "c", "rate_mbps": 1, "path": ["c", "a", "g"]},
    ]
    plan = plan_deadlines(square(), routes="given", flows=flows)
    assert [flow.path for flow in plan.flows] == [["g", "b", "c", "a"], ["c", "a", "g"]]


def test_given_routes_that_overload_a_router_are_proved_infeasible():
    network = square().with_nodes({name: {"demand_mbps": 2.2} for name in "abc"})
    assert plan_deadlines(network).found
    plan = plan_deadlines(network, routes="given")
    assert plan.status == "infeasible"
    assert "router b" in plan.reason


@pytest.mark.parametrize(
    ("planner", "routes", "cause"),
    [
        (plan_slots, {}, "has no properties.routes"),
        (plan_deadlines, {}, "has no properties.routes"),
        (plan_deadlines, {"c": ["c", "g"]}, "properties.routes.c: there is no link from 'c' to 'g'"),
        (plan_slots, THE_LONG_WAY | {"c": ["c", "a", "g"]}, "the routes are no forest"),
    ],
)
def test_routes_that_cannot_be_followed_are_refused(planner, routes, cause):
    with pytest.raises(InputError, match=cause):
        planner(square(routes), routes="given")
