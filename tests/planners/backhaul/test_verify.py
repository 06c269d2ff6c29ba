import pytest

from fairmesh.planners.backhaul import PLANNER, BackhaulPlan
from tests.planners.backhaul.meshes import mesh

NETWORK = mesh(
    {"gate": {"gateway": True}, "barn": {"backhaul_site": False}, "mill": {"install_cost": 5}, "farm": {}},
    [("gate", "barn", 14), ("barn", "mill", 14), ("mill", "farm", 15, 0.25)],
    configs=[{"name": "dsl", "uplink_mbps": 3, "cost": 1}, {"name": "fibre", "cost": 2}],
    clients=[{"id": "phone", "demand_mbps": 2, "rates_mbps": {"farm": 8, "barn": 2}}],
)
GATE, MILL = {"id": "gate", "config": "existing"}, {"id": "mill", "config": "fibre"}
ROUTES = {"gate": ["gate"], "barn": ["barn", "gate"], "mill": ["mill"], "farm": ["farm", "mill"]}
# The phone's first hop takes 12 / (8 − 2) ms, and the farm's link 12 / (15 − 3).
PLAN = {
    "status": "feasible",
    "objective": 7,
    "backhauls": [GATE, MILL],
    "clients": {"phone": "farm"},
    "routes": ROUTES,
    "worst_delay_ms": 3,
    "worst_jitter_ms": 5**0.5,
}


def faults(network=NETWORK, **changes):
    return "\n".join(PLANNER.verify(network, BackhaulPlan.model_validate(PLAN | changes)))


def test_a_plan_worked_out_by_hand_passes_even_right_at_its_limits():
    assert (
        faults(settings={"max_delay_ms": 3, "max_jitter_ms": 5**0.5, "relay_mbps": 3, "access_mbps": 2}) == ""
    )


def test_a_stored_plan_whose_delays_took_the_loss_off_the_capacity_still_passes():
    farm_ms = 12 / (15 * 0.75 - 3)
    assert faults(worst_delay_ms=2 + farm_ms, worst_jitter_ms=(4 + farm_ms**2) ** 0.5) == ""
    assert "worst_delay_ms is given" in faults(worst_delay_ms=4)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"backhauls": [MILL]}, "gateway 'gate' is not listed"),
        ({"backhauls": [GATE]}, "'mill', which is not a backhaul"),
        ({"backhauls": [GATE, MILL, MILL]}, "listed 2 times"),
        ({"backhauls": [GATE | {"config": "dsl"}, MILL]}, "must keep the config"),
        ({"backhauls": [GATE, MILL | {"config": "existing"}]}, "unknown config"),
        ({"backhauls": [GATE, MILL | {"config": "dsl"}]}, "carries 4 Mbit/s, above its line's 3"),
        ({"backhauls": [GATE, MILL, {"id": "barn", "config": "dsl"}]}, "may not become a backhaul"),
        ({"backhauls": [GATE, MILL, {"id": "moon", "config": "dsl"}]}, "'moon' is not a router"),
        ({"clients": {}}, "'phone' has no router"),
        ({"clients": {"phone": "barn"}}, "no rate above its demand"),
        ({"clients": {"phone": "moon"}}, "no rate above its demand"),
        ({"clients": {"phone": "farm", "ghost": "farm"}}, "'ghost' is not a client"),
        ({"routes": ROUTES | {"barn": []}}, "'barn' has no route"),
        ({"routes": ROUTES | {"moon": ["gate"]}}, "is not a router"),
        ({"routes": ROUTES | {"barn": ["gate"]}}, "starts at 'gate'"),
        ({"routes": ROUTES | {"farm": ["farm", "gate"]}}, "not linked"),
        ({"routes": ROUTES | {"farm": ["farm", "mill", "farm", "mill"]}}, "has a loop"),
        ({"routes": ROUTES | {"farm": ["farm", "mill", "barn", "gate"]}}, "past the backhaul 'mill'"),
        ({"settings": {"max_delay_ms": 2.99}}, "'farm' breaks max_delay_ms"),
        ({"settings": {"max_jitter_ms": 2.2}}, "'farm' breaks max_jitter_ms"),
        ({"settings": {"relay_mbps": 2.9}}, "'mill' breaks relay_mbps"),
        ({"settings": {"access_mbps": 1.9}}, "'farm' breaks access_mbps"),
        ({"objective": 6}, "the backhauls cost 7"),
        ({"objective": None}, "the backhauls cost 7"),
        ({"bound": 8}, "the bound 8 is above"),
        ({"status": "optimal", "bound": 6}, "called optimal"),
        ({"worst_delay_ms": 2.99}, "worst_delay_ms is given"),
        ({"worst_jitter_ms": None}, "worst_jitter_ms is given"),
    ],
)
def test_a_corrupted_plan_is_rejected(changes, fault):
    assert fault in faults(**changes)


@pytest.mark.parametrize(
    ("nodes", "fault"),
    [
        ({"barn": {"demand_mbps": 14}}, "from 'barn' to 'gate' is full"),
        ({"gate": {"uplink_mbps": 1.5}}, "'gate' carries 2 Mbit/s"),
        ({"mill": {"uplink_mbps": 3.5}}, "'mill' carries 4 Mbit/s"),
        ({"mill": {"relay_mbps": 0}}, "'mill' breaks relay_mbps"),
    ],
)
def test_a_routers_own_limits_count(nodes, fault):
    assert fault in faults(NETWORK.with_nodes(nodes))
