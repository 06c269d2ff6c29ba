"""Each kind of file that was once misread, through the command, against its right result."""

import json

import pytest

from fairmesh import Network
from tests.cli.commands import OPERATORS, run

# Routers, placed routers, gateways, and each link's capacity.
IMPORTED = {
    "csv-extra-column-refused.csv": (2, 2, ["Barn"], {}),
    "csv-headings.csv": (2, 2, [], {}),
    "csv-link-headings.csv": (3, 0, [], {"Barn-Mill": 100, "Mill-Chapel": 50}),
    "csv-no-position.csv": (2, 1, [], {}),
    "degrees-as-metres.csv": (3, 3, ["Barn"], {}),
    "edges-key.json": (3, 0, [], {"0-1": 30, "1-2": 30}),
    "gml-as-csv.gml": (3, 0, [], {"0-1": 30, "1-2": 30}),
    "link-status-down.json": (3, 0, [], {"10.9.0.1-10.9.0.2": 30, "10.9.0.2-10.9.0.3": 30}),
    "meshnet-lab-graph.json": (2, 2, ["1"], {"1-2": 7.5}),
    "nodelist-as-ours.json": (1, 1, [], {}),
    "one-capacity-stops-cleaning.json": (3, 0, ["a"], {"a-b": 80, "b-c": 10}),
    "one-sided-tq.json": (2, 0, ["02aa00000001"], {"02aa00000001-02aa00000002": 27.075}),
    "scaled-costs.json": (3, 0, [], {"a-b": 30, "b-c": 15}),
    "site-list-as-bmx6.json": (3, 3, [], {}),
    "terragraph-message.json": (2, 2, ["barn"], {"barn-mill": 1000}),
}


def imported(name):
    return Network.model_validate_json(run("import", OPERATORS / name).stdout)


@pytest.mark.parametrize("name", IMPORTED)
def test_import(name):
    network = imported(name)
    placed = sum(node.properties.location is not None for node in network.nodes)
    rates = {f"{link.source}-{link.target}": link.properties.capacity_mbps for link in network.links}
    assert (len(network.nodes), placed, network.gateways, rates) == IMPORTED[name]


def test_meshnet_labs_x_is_the_latitude_and_its_qualities_give_loss_and_cost():
    network = imported("meshnet-lab-graph.json")
    assert (network.nodes[0].properties.location.lat, network.links[0].properties.loss) == (45.5, 0.5)
    assert network.links[0].cost == 4


def test_a_demand_beside_properties_counts():
    result = run("advise", OPERATORS / "field-beside-properties.json", "--json")
    assert json.loads(result.stdout)["best"]["service_level"] == 0.5
    assert "took demand_mbps, which belongs under `properties`, in 1 node: mill" in result.stderr


def test_degrees_under_x_and_y_are_kilometres_apart():
    result = run("plan", "relays", OPERATORS / "degrees-as-metres.csv", "--time-limit", 200, "--json")
    assert json.loads(result.stdout)["objective"] == 1
    assert "degrees of longitude and latitude" in result.stderr


def test_a_gateway_that_was_dropped_says_how_to_keep_it():
    arguments = ("import", OPERATORS / "gateway-was-dropped.cnml", "--gateway", "Barn")
    refused = run(*arguments)
    assert refused.exit_code == 2
    assert "'Barn' was dropped: it is not in service, and --keep-inactive keeps it" in refused.stderr
    assert run(*arguments, "--keep-inactive").exit_code == 0
