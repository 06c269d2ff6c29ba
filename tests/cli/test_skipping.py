"""One stray router does not block a plan."""

import json

import pytest

from tests.cli.commands import OPERATORS, run


def hamlet(stray, **settings):
    """Three routers in a row, and one more as given."""
    places = {"barn": {"gateway": True}, "mill": {}, "kiln": {}}
    nodes = [
        {"id": name, "properties": {"x_m": 200 * index, "y_m": 0, **given}}
        for index, (name, given) in enumerate(places.items())
    ]
    links = [
        {"source": source, "target": target, "properties": {"capacity_mbps": 24}}
        for source, target in (("barn", "mill"), ("mill", "kiln"))
    ]
    nodes.append({"id": "02aa", "label": "stray", "properties": stray})
    return {"type": "NetworkGraph", "nodes": nodes, "links": links, "properties": settings}


FAR = {"x_m": 9e5, "y_m": 0}
FLOWS = [
    {"id": "near", "source": "kiln", "rate_mbps": 1},
    {"id": "far", "source": "mill", "target": "02aa", "rate_mbps": 1},
]
CLIENTS = [{"id": "c", "rates_mbps": {"02aa": 9}}, {"id": "d", "rates_mbps": {"02aa": 9, "mill": 9}}]
BLOCKED = {
    "deadlines": ("deadlines", hamlet(FAR)),
    "deadlines with flows": ("deadlines", hamlet(FAR, deadlines={"flows": FLOWS})),
    "slots": ("slots", hamlet(FAR)),
    "slots unplaced": ("slots", hamlet({})),
    "relays": ("relays", hamlet(FAR)),
    "relays unplaced": ("relays", hamlet({}, relays={"rates": "geometry"})),
    "backhaul": ("backhaul", hamlet({"backhaul_site": False}, backhaul={"clients": CLIENTS})),
}


@pytest.mark.parametrize(("planner", "network"), BLOCKED.values(), ids=BLOCKED)
def test_the_message_names_the_flag_and_the_flag_plans_for_the_rest(tmp_path, planner, network):
    mesh, plan, page = (tmp_path / name for name in ("mesh.json", "plan.json", "page.html"))
    mesh.write_text(json.dumps(network))
    blocked = run("plan", planner, mesh, "--time-limit", 200)
    assert blocked.exit_code in (1, 2)
    assert "--skip-unreachable plans for the rest" in " ".join(blocked.output.split())

    rest = run("plan", planner, mesh, "--time-limit", 200, "--skip-unreachable", "-o", plan, "--report", page)
    assert rest.exit_code == 0
    assert "stray" in rest.stderr
    assert "stray" in rest.stdout
    assert json.loads(plan.read_text())["skipped"] == ["02aa"]
    assert run("verify", mesh, plan).exit_code == 0


def test_a_forest_skips_those_beyond_the_hop_limit():
    arguments = ("plan", "forest", "-", "--max-hops", 1, "--json")
    network = json.dumps(hamlet({}))
    assert "--skip-unreachable" in json.loads(run(*arguments, input=network).stdout)["reason"]
    plan = json.loads(run(*arguments, "--skip-unreachable", input=network).stdout)
    assert (plan["parents"], plan["skipped"], plan["unreachable"]) == ({"mill": "barn"}, ["kiln"], ["02aa"])


def test_a_stray_router_of_an_imported_map_is_named_by_its_label():
    result = run("plan", "deadlines", OPERATORS / "stray-router-blocks-plan.json", "--skip-unreachable")
    assert result.exit_code == 0
    assert "left out 1 router with no path to a gateway: stray" in result.stderr


def test_slots_tells_a_gateways_name_from_their_number():
    named = run("plan", "slots", OPERATORS / "slots-gateway-name.csv", "--gateway", "barn", "--json")
    assert json.loads(named.stdout)["gateways"] == ["barn"]
    counted = run("plan", "slots", OPERATORS / "slots-gateways-count.json", "--gateways", 2, "--json")
    assert len(json.loads(counted.stdout)["gateways"]) == 2
