"""People know their routers by label."""

import json

import pytest

from fairmesh import InputError, plan_forest, verify_plan
from fairmesh.network import Network
from fairmesh.network.model import PLANNER_NAMES
from fairmesh.network.names import router_names
from fairmesh.network.routes import given_routes
from tests.cli.commands import OPERATORS, run


def test_a_label_that_could_mean_another_router_is_followed_by_the_id():
    labels = {"a": "barn", "b": "barn", "c": "mill", "d": "e", "e": None}
    network = Network(nodes=[{"id": id_, "label": label} for id_, label in labels.items()])
    assert list(router_names(network).values()) == ["barn (a)", "barn (b)", "mill", "e (d)", "e"]


@pytest.mark.parametrize("planner", PLANNER_NAMES)
def test_no_summary_or_table_shows_an_id(planner):
    nodes = [
        {
            "id": f"02aa0{index}",
            "label": label,
            "properties": {"x_m": 300 * index, "y_m": 0, "gateway": not index},
        }
        for index, label in enumerate(["barn", "mill", "kiln"])
    ]
    links = [
        {"source": f"02aa0{index}", "target": f"02aa0{index + 1}", "properties": {"capacity_mbps": 24}}
        for index in range(2)
    ]
    network = json.dumps(
        {
            "type": "NetworkGraph",
            "nodes": nodes,
            "links": links,
            "properties": {"channels": {"allowed": [36, 40]}},
        }
    )
    for flags in ([], ["--csv", "-"]):
        shown = run("plan", planner, "-", "--time-limit", 200, *flags, input=network).stdout
        assert "kiln" in shown
        assert "02aa" not in shown


def test_an_imported_map_is_shown_by_hostname():
    shown = run("plan", "backhaul", OPERATORS / "ids-in-place-of-names.json").stdout
    assert "Add 1 backhaul to the present 1 gateway: hill-farm" in shown


def test_faults_in_a_plan_or_in_routes_give_the_label_and_the_id_that_stands_in_the_file():
    nodes = [{"id": "1", "label": "barn", "properties": {"gateway": True}}, {"id": "it's", "label": "mill"}]
    plan = plan_forest(Network(nodes=nodes, links=[{"source": "1", "target": "it's"}]), method="shortest")
    assert verify_plan(Network(nodes=nodes), plan) == ["mill (it's) has no link to its parent barn (1)"]

    with pytest.raises(InputError, match=r"ends at mill \(it's\), which is no gateway"):
        given_routes(Network(nodes=nodes, properties={"routes": {"it's": ["it's"]}}))
