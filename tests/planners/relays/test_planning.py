import math
import os
import signal

import pytest

from fairmesh.errors import InputError
from fairmesh.network import Network, load_network
from fairmesh.planners.relays import PLANNER, RelaysPlan, plan_relays
from fairmesh.planners.relays.generate import generate
from fairmesh.report.views.relays import describe
from tests.data import ROOT, case, community_file

EXACT_METHODS = ("auto", "benders", "modified-benders", "milp")
AMPLE_S = 200


def network(links="", **nodes):
    """Nodes by keyword, of which `base` is the base station; links as "a-b b-c", at 12 Mbit/s."""
    nodes["base"] = {"gateway": True, "demand_mbps": 0} | nodes.get("base", {})
    pairs = [link.split("-") for link in links.split()]
    return Network.model_validate(
        {
            "nodes": [{"id": name, "properties": given} for name, given in nodes.items()],
            "links": [{"source": a, "target": b, "properties": {"capacity_mbps": 12}} for a, b in pairs],
        }
    )


def at(x_m, **more):
    return {"x_m": x_m, "y_m": 0, **more}


@pytest.mark.parametrize("method", EXACT_METHODS)
@pytest.mark.parametrize(
    ("name", "stations"), [("tiny-geometry", "bs0 s3 s4 s5"), ("tiny-links", "a c d e g")]
)
def test_the_only_optimum_is_found(name, stations, method):
    plan = plan_relays(case(f"relays-{name}"), method=method, time_limit_s=AMPLE_S)
    assert (plan.status, [station.id for station in plan.stations]) == ("optimal", stations.split())


@pytest.mark.parametrize("name", ["paper-a", "paper-b", "paper-c"])
def test_networks_of_the_papers_size_are_proved(name):
    plan = plan_relays(case(f"relays-{name}"), time_limit_s=AMPLE_S)
    assert (plan.status, plan.objective, plan.bound) == ("optimal", 10, 10)


@pytest.mark.parametrize("seed", range(5))
def test_the_decomposition_agrees_with_the_whole_model_beyond_brute_force(seed):
    community = generate("random", 22, seed)
    ours, whole = (plan_relays(community, method=method, time_limit_s=AMPLE_S) for method in ("auto", "milp"))
    assert (ours.status, ours.objective) == (whole.status, whole.objective)


def test_a_plain_community_file_is_planned():
    assert plan_relays(load_network(community_file("real/bremen-27.json")), time_limit_s=AMPLE_S).bound == 13


def test_a_seed_gives_the_same_plan_again():
    one, other = (plan_relays(generate("hexagonal"), seed=3, time_limit_s=AMPLE_S) for _ in range(2))
    assert one.model_dump(exclude={"seconds", "history"}) == other.model_dump(exclude={"seconds", "history"})


def test_ctrl_c_returns_the_plan_so_far():
    def interrupt(progress):
        if progress.objective is not None:
            os.kill(os.getpid(), signal.SIGINT)

    plan = plan_relays(case("relays-large"), time_limit_s=AMPLE_S, on_progress=interrupt)
    assert (plan.status, len(plan.stations)) == ("feasible", plan.objective + 4)


@pytest.mark.parametrize("method", PLANNER.methods)
def test_running_out_of_time_proves_nothing(method):
    plan = plan_relays(case("relays-paper-b"), method=method, time_limit_s=1e-9)
    assert (plan.status, plan.objective, plan.bound, plan.stations) == ("unknown", None, None, [])


@pytest.mark.parametrize("method", PLANNER.methods)
def test_a_base_station_alone_needs_no_relay(method):
    plan = plan_relays(network(base=at(0)), method=method)
    assert (plan.objective, [station.id for station in plan.stations]) == (0, ["base"])


def test_a_host_uses_no_air_time():
    # Over the air 3 km carry 8 Mbit/s, and over the backbone 32.
    assert plan_relays(network(base=at(0), farm=at(3000, demand_mbps=8))).objective == 0
    plan = plan_relays(network(base=at(0), farm=at(3000, demand_mbps=30)))
    assert (plan.objective, plan.access) == (1, [])
    assert {(hop.source, hop.up_mbps, hop.down_mbps) for hop in plan.backbone} == {
        ("farm", 10, 0),
        ("base", 0, 20),
    }


def test_a_signal_exactly_at_a_threshold_gets_its_rate():
    assert plan_relays(network(base=at(0), farm=at(1000, demand_down_mbps=96))).objective == 1


def test_a_radio_keeps_the_defaults_that_are_not_overridden():
    far = network(base=at(0), farm=at(4500))
    plan = plan_relays(far, local={"power_dbm": 18})
    assert (plan_relays(far).objective, plan.objective) == (1, 0)
    assert PLANNER.verify(far, RelaysPlan.model_validate_json(plan.model_dump_json())) == []


def test_locations_are_measured_on_great_circles():
    def north(metres):
        return {"location": {"lat": 50 + math.degrees(metres / 6_371_000), "lng": 8}}

    assert [plan_relays(network(base=north(0), farm=north(metres))).objective for metres in (4040, 4055)] == [
        0,
        1,
    ]


@pytest.mark.parametrize(
    ("problem", "channels", "reason"),
    [
        (network("base-a", a={}, hut={}), 3, "hut cannot be served: no base station or usable relay site"),
        (network("base-a", a={"demand_mbps": 5}, base={"uplink_mbps": 4}), 3, "uplink_mbps of base allows 4"),
        (network("base-a", a={"gateway": True}), 1, "a, base interfere, and cannot share 1 channel"),
        (network("base-a", a={"demand_mbps": 13, "relay_site": False}), 3, "a needs 13 Mbit/s"),
        (network("base-a a-b", a={}, b={}), 1, "no channel (of 1) is free for a relay at a"),
        (network("base-a a-b", a={}, b={"demand_down_mbps": 12}), 3, "the backbone is full on base → a"),
        (case("relays-infeasible"), 3, "air time is used up at bs0"),
    ],
)
def test_an_infeasible_problem_names_who_is_held_back_and_by_what(problem, channels, reason):
    plan = plan_relays(problem, channels=channels, time_limit_s=AMPLE_S)
    assert plan.status == "infeasible"
    assert reason in plan.reason


@pytest.mark.parametrize(
    ("problem", "settings", "complaint"),
    [
        (network(base={"gateway": False}), {}, "needs a base station"),
        (network("base-a", a={}), {"rates": "geometry"}, "'a' has no position"),
        (network("base-a", a={}), {"interference_m": 500}, "'a' has no position"),
        (network("base-a", a={}), {"channels": 0}, "channels"),
        (network("base-a", a={}), {"local": {"exponent": -1}}, "local.exponent"),
    ],
)
def test_bad_input_names_its_cause(problem, settings, complaint):
    with pytest.raises(InputError, match=complaint):
        plan_relays(problem, **settings)


@pytest.mark.parametrize(("routers", "bases", "sites"), [(1, 1, 0), (58, 1, 49), (232, 4, 196)])
def test_generated_communities_keep_the_papers_proportions(routers, bases, sites):
    community = generate("random", routers)
    offered = [node for node in community.nodes if node.properties.relay_site and not node.properties.gateway]
    assert (len(community.nodes), len(community.gateways), len(offered)) == (routers, bases, sites)


def test_the_view_shows_each_stations_role_and_load():
    valley = load_network(ROOT / "examples" / "relays-valley.json")
    plan = plan_relays(valley, time_limit_s=AMPLE_S)
    view = describe(valley, plan)
    assert [node.role for node in view.nodes.values()].count("relay") == plan.objective
    assert all(0 <= bar.value <= 100.001 for bar in view.charts[0].bars)
    assert sum(float(row[4]) for row in view.tables[0].rows) == pytest.approx(66, abs=0.2)
    assert describe(valley, RelaysPlan(status="unknown")).nodes.keys() == {"town-hall"}


def test_milp_refuses_a_model_that_would_not_fit_in_memory():
    town = network(base=at(0), **{f"house{metres}": at(metres, demand_mbps=0.01) for metres in range(1, 300)})
    with pytest.raises(InputError, match="use the method auto"):
        plan_relays(town, method="milp")
    assert plan_relays(town, time_limit_s=AMPLE_S).objective == 0
