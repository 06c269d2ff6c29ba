"""Forests on shared channels, and over several links between two routers."""

import json

import pytest

from fairmesh import assess, load_plan, plan_forest, save_plan, verify_plan
from fairmesh.network.model import Medium
from fairmesh.network.routes import routes_of
from tests.planners.forest.meshes import mesh


def on(channel, capacity_mbps=12, **more):
    return {"channel": channel, "capacity_mbps": capacity_mbps, **more}


def test_a_chain_on_one_channel_carries_half_of_what_separate_links_do():
    plan = plan_forest(mesh({"a-g": on(1), "b-a": on(1), "c-b": on(1)}))
    assert (plan.status, plan.service_level) == ("optimal", pytest.approx(2))
    assert {full.name: full.load_mbps for full in plan.bottlenecks} == {
        "radio ch1 of a": 6,
        "radio ch1 of b": 6,
    }
    assert plan_forest(mesh({"a-g": on(1), "b-a": on(6), "c-b": on(11)})).service_level == pytest.approx(4)


def test_the_plan_says_which_link_it_uses_and_is_held_to_that(tmp_path):
    network = mesh({"a-g": on(36, 12), "a-g-2": on(1, 10), "b-a": on(36, 12)})
    save_plan(plan_forest(network), tmp_path / "plan.json")
    plan = load_plan(tmp_path / "plan.json")
    assert (plan.links, plan.service_level) == ({"a": Medium(1)}, pytest.approx(5))
    assert verify_plan(network, plan) == []
    assert assess(network, plan.parents, links=plan.links).service_level == pytest.approx(5)
    assert assess(network, plan.parents).service_level == pytest.approx(4)

    def faults(links):
        return "\n".join(verify_plan(network, plan.model_copy(update={"links": links})))

    assert "service_level is given as 5.0, but is 4.0" in faults({"a": Medium(36)})
    assert "'a' has no link to its parent 'g' with channel 6" in faults({"a": Medium(6)})
    assert "'g' is given a link, but no parent" in faults({"g": Medium(1)})


def test_a_plan_that_names_no_links_takes_the_fastest(tmp_path):
    stored = plan_forest(mesh({"a-g": 20})).model_dump(mode="json", exclude={"links"})
    (tmp_path / "plan.json").write_text(json.dumps(stored))
    assert verify_plan(mesh({"a-g-2": on(1), "a-g": 20}), load_plan(tmp_path / "plan.json")) == []


def test_a_dead_link_carries_nothing_but_its_routers_hear_each_other():
    links = {"a-g": on(1), "b-g2": on(1), "x-g": on(1, loss=1)}
    assert plan_forest(mesh(links)).unreachable == ["x"]
    assert plan_forest(mesh(links)).service_level == pytest.approx(12)
    assert plan_forest(mesh(links | {"a-b": on(1, loss=1)})).service_level == pytest.approx(6)


def test_the_search_starts_from_the_routes_in_the_file():
    network = mesh({"a-g": 10, "b-g": 10, "c-a": 10, "c-b": 10, "d-a": 10, "d-b": 10})
    parents = {"a": "g", "b": "g", "c": "b", "d": "a"}
    routed = network.model_copy(update={"properties": {"routes": routes_of(parents)}})
    assert plan_forest(network, time_limit_s=1e-9).parents != parents
    assert plan_forest(routed, time_limit_s=1e-9).parents == parents
