import pytest

from fairmesh.network import Network
from fairmesh.planners.relays import PLANNER, RelaysPlan

NETWORK = Network.model_validate(
    {
        "nodes": [
            {"id": "base", "properties": {"gateway": True, "demand_mbps": 0, "uplink_mbps": 9}},
            {"id": "barn", "properties": {"demand_mbps": 3}},
            {"id": "hut", "properties": {"demand_mbps": 6, "relay_site": False}},
        ],
        "links": [
            {"source": "base", "target": "barn", "properties": {"capacity_mbps": 6}},
            {"source": "barn", "target": "hut", "properties": {"capacity_mbps": 6}},
        ],
    }
)
BASE, BARN = {"id": "base", "channel": 1}, {"id": "barn", "channel": 2}
ACCESS = {"subscriber": "hut", "station": "barn", "up_mbps": 2, "down_mbps": 4}
UP = {"source": "barn", "target": "base", "up_mbps": 3, "down_mbps": 0}
DOWN = {"source": "base", "target": "barn", "up_mbps": 0, "down_mbps": 6}
PLAN = {
    "status": "optimal",
    "objective": 1,
    "bound": 1,
    "stations": [BASE, BARN],
    "access": [ACCESS],
    "backbone": [UP, DOWN],
}


def faults(network=NETWORK, **changes):
    return "\n".join(PLANNER.verify(network, RelaysPlan.model_validate(PLAN | changes)))


def test_a_plan_that_fills_every_limit_is_valid():
    assert faults() == ""


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"objective": 0, "bound": 0}, "the plan has 1 relays"),
        ({"bound": 2}, "the bound of 2 is above"),
        ({"bound": None}, "called optimal"),
        ({"stations": [BARN]}, "base station base is missing"),
        ({"stations": [BASE]}, "hut uses barn, which has no station"),
        ({"stations": [BASE, BARN, BARN]}, "listed 2 times"),
        ({"stations": [BASE, BARN, {"id": "moon", "channel": 1}]}, "moon is not in the network"),
        ({"stations": [BASE, BARN, {"id": "hut", "channel": 1}]}, "not a relay site"),
        ({"stations": [BASE, BARN | {"channel": 1}]}, "both are on channel 1"),
        ({"stations": [BASE, BARN | {"channel": 4}]}, "outside 1 to 3"),
        ({"settings": {"channels": 1}}, "outside 1 to 1"),
        ({"access": []}, "hut gets 0 Mbit/s up"),
        ({"access": [ACCESS | {"down_mbps": 3.9999}]}, "hut gets 3.9999 Mbit/s down"),
        ({"access": [ACCESS, ACCESS]}, "barn needs 200.000% of its air time"),
        ({"access": [ACCESS | {"station": "base"}]}, "out of its local range"),
        ({"access": [ACCESS | {"subscriber": "moon"}]}, "moon is not in the network"),
        ({"access": [ACCESS, ACCESS | {"subscriber": "barn", "station": "base"}]}, "a station of its own"),
        ({"access": [ACCESS | {"up_mbps": 3}, ACCESS | {"up_mbps": -1, "down_mbps": 0}]}, "negative"),
        ({"backbone": [UP]}, "barn handles 6 Mbit/s down, but its backbone links carry 0"),
        ({"backbone": [UP | {"up_mbps": 4}, DOWN | {"up_mbps": 1}]}, "carries 7 Mbit/s, above its 6"),
        ({"backbone": [UP, DOWN | {"target": "hut"}]}, "does not join two stations"),
        ({"backbone": [UP | {"down_mbps": -1}, DOWN | {"down_mbps": 5}]}, "negative"),
    ],
)
def test_a_corrupted_plan_is_rejected(changes, fault):
    assert fault in faults(**changes)


def test_a_base_stations_own_demand_counts_against_its_uplink():
    assert "the uplink of base carries 9.5" in faults(NETWORK.with_nodes({"base": {"demand_mbps": 0.5}}))
