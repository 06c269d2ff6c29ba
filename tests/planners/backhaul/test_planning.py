import signal

import pytest

from fairmesh.errors import InputError
from fairmesh.network import load_network
from fairmesh.planners.backhaul import PLANNER, BackhaulPlan, plan_backhaul
from fairmesh.planners.backhaul.generate import generate
from fairmesh.report.views.backhaul import describe
from tests.data import ROOT, case, community_file
from tests.planners.backhaul.meshes import mesh

NO_SITE = {"backhaul_site": False}
AMPLE_S = 250


@pytest.mark.parametrize(
    ("name", "cost"), [("tiny-plain", 12), ("tiny-clients", 115), ("paper-hex", 451), ("paper-grid", 452)]
)
def test_a_case_is_solved_to_its_optimum(name, cost):
    plan = plan_backhaul(case(f"backhaul-{name}"), time_limit_s=AMPLE_S)
    assert (plan.status, plan.objective, plan.bound) == ("optimal", cost, cost)


@pytest.mark.parametrize(("name", "new_backhauls"), [("bremen-27", 0), ("leipzig-68", 0), ("nyc-907", 0)])
def test_a_community_mesh_keeps_its_gateways_and_gets_the_fewest_new_ones(name, new_backhauls):
    network = load_network(community_file(f"real/{name}.json"))
    plan = plan_backhaul(network, time_limit_s=AMPLE_S)
    assert (plan.status, plan.objective) == ("optimal", new_backhauls)
    assert [backhaul.id for backhaul in plan.backhauls if backhaul.config == "existing"] == network.gateways


def test_a_community_mesh_whose_optimum_is_not_proved_gets_by_with_one_new_backhaul():
    interrupted = []

    def stop_at_one(progress):
        if progress.objective == 1 and not interrupted:
            interrupted.append(True)
            signal.raise_signal(signal.SIGINT)

    network = load_network(community_file("real/ninux-rome-141.json"))
    plan = plan_backhaul(network, time_limit_s=AMPLE_S, on_progress=stop_at_one)
    assert plan.objective == 1


def test_the_same_seed_gives_the_same_plan():
    first, second = (plan_backhaul(generate("grid", 25, 1), seed=3, time_limit_s=AMPLE_S) for _ in range(2))
    assert first.status == "optimal"
    assert (first.backhauls, first.routes, first.clients) == (second.backhauls, second.routes, second.clients)


@pytest.mark.parametrize("method", ["auto", "lagrangean"])
def test_ctrl_c_returns_the_best_plan_so_far(method):
    interrupted = []

    def interrupt_at_the_first_plan(progress):
        if progress.objective is not None and not interrupted:
            interrupted.append(progress.objective)
            signal.raise_signal(signal.SIGINT)

    network = case("backhaul-paper-random")
    plan = plan_backhaul(network, method=method, time_limit_s=1e6, on_progress=interrupt_at_the_first_plan)
    assert (plan.status, [plan.objective]) == ("feasible", interrupted)


@pytest.mark.parametrize("method", PLANNER.methods)
def test_no_time_at_all_is_not_taken_for_a_proof(method):
    plan = plan_backhaul(case("backhaul-paper-random"), method=method, time_limit_s=1e-9)
    assert plan.status in ("unknown", "feasible")
    assert plan.found or "the time ran out" in plan.reason


@pytest.mark.parametrize("method", PLANNER.methods)
@pytest.mark.parametrize(
    ("network", "cost"),
    [
        (mesh({"a": {}}), 1),
        (mesh({"a": {"gateway": True}}), 0),
        (mesh({"a": {"demand_mbps": 0}, "b": {"demand_mbps": 0}}), 2),
        (mesh({"a": {}, "b": {}}, [("a", "b", 0)]), 2),
        (mesh({"a": {}, "b": {}}, [("a", "b", None, 1)]), 2),
        (mesh({"a": {}, "b": {}}, [("a", "b", 1)], max_delay_ms=1e30), 2),
        (mesh({"a": {"install_cost": 0}, "b": NO_SITE}, [("a", "b")]), 0),
        (mesh({"a": {}, "b": NO_SITE}, [("a", "b", 5)], max_delay_ms=3), 1),
    ],
    ids=["alone", "gateway", "idle", "dead link", "all lost", "full link", "free", "right at the limit"],
)
def test_every_method_copes_with_a_bare_mesh(network, cost, method, monkeypatch):
    monkeypatch.setattr("fairmesh.planners.backhaul.lagrangean._MOST_ITERATIONS", 15)
    assert plan_backhaul(network, method=method, time_limit_s=AMPLE_S).objective == cost


@pytest.mark.parametrize(("rate", "price"), [(1e-6, 1e9), (1e6, 1e-7), (1 / 3, 1 / 7)])
def test_the_units_do_not_matter(rate, price):
    plain = case("backhaul-tiny-plain")
    nodes = {
        name: {
            "demand_mbps": node.demand_mbps * rate,
            "uplink_mbps": node.uplink_mbps * rate,
            "install_cost": node.install_cost * price,
        }
        for name, node in plain.nodes_by_id().items()
    }
    links = [(k.source, k.target, k.properties.capacity_mbps * rate, k.properties.loss) for k in plain.links]
    plan = plan_backhaul(mesh(nodes, links, max_delay_ms=5 / rate), time_limit_s=AMPLE_S)
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(12 * price))


def phone(demand_mbps=1, name="phone", **rates_mbps):
    return {"id": name, "demand_mbps": demand_mbps, "rates_mbps": rates_mbps}


def spur(*link, demand_mbps=1, hub=None, **settings):
    """A router that cannot be wired, behind one that can."""
    return mesh(
        {"hub": hub or {}, "end": NO_SITE | {"demand_mbps": demand_mbps}}, [("hub", "end", *link)], **settings
    )


@pytest.mark.parametrize(
    ("network", "who", "limit"),
    [
        (case("backhaul-infeasible"), "router 'g'", "max_delay_ms of 6"),
        (mesh({"a": NO_SITE}), "router 'a'", "no router is a gateway or a backhaul_site"),
        (mesh({"a": {}, "b": NO_SITE}), "router 'b'", "no links"),
        (mesh({"a": {"gateway": True, "uplink_mbps": 0.5}}), "gateway 'a'", "uplink_mbps of 0.5"),
        (mesh({"a": {"uplink_mbps": 0.5}}), "router 'a'", "uplink_mbps"),
        (spur(4, demand_mbps=5), "router 'end'", "capacity_mbps"),
        (spur(20, relay_mbps=0.5), "router 'end'", "relay_mbps"),
        (spur(20, hub={"uplink_mbps": 1.5}), "router 'end'", "uplink_mbps"),
        (spur(20, clients=[phone()]), "client 'phone'", "no router is in its range"),
        (spur(20, clients=[phone(6, end=6)]), "client 'phone'", "not above its demand"),
        (spur(20, clients=[phone(end=3)], max_jitter_ms=5), "client 'phone'", "max_jitter_ms of 5"),
        (spur(6, clients=[phone(end=5)], max_delay_ms=5), "client 'phone'", "takes 6 ms"),
        (spur(20, clients=[phone(3, end=9)], access_mbps=2), "client 'phone'", "access_mbps"),
        (
            spur(20, clients=[phone(2, n, end=9) for n in "xy"], access_mbps=3),
            "router 'end'",
            "access_mbps of 3",
        ),
    ],
)
def test_an_infeasible_problem_names_who_cannot_be_served_and_the_limit(network, who, limit):
    plan = plan_backhaul(network, time_limit_s=AMPLE_S)
    assert (plan.status, plan.objective, plan.bound, plan.routes) == ("infeasible", None, None, {})
    assert who in plan.reason
    assert limit in plan.reason


def test_a_baseline_that_fails_claims_no_proof():
    assert plan_backhaul(case("backhaul-infeasible"), method="greedy").status == "unknown"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"clients": [phone(hubb=9)]},
            r"clients\[0\].rates_mbps: unknown router 'hubb' \(did you mean 'hub'",
        ),
        ({"clients": [phone(hub=9), phone(hub=9)]}, "the id 'phone' is used 2 times"),
        ({"configs": [{"name": "a"}, {"name": "a"}]}, "the name 'a' is used 2 times"),
        ({"configs": [{"name": "a", "cost": -1}]}, r"configs\[0\].cost"),
        ({"max_delay": 5}, "did you mean 'max_delay_ms'"),
    ],
)
def test_bad_settings_are_refused_by_place(settings, message):
    with pytest.raises(InputError, match=message):
        plan_backhaul(spur(20, **settings))


@pytest.mark.parametrize("topology", ["grid", "hexagonal", "random"])
@pytest.mark.parametrize("routers", [1, 2, 30])
def test_a_generated_mesh_repeats_and_has_a_plan(topology, routers):
    network = generate(topology, routers, seed=4)
    assert network == generate(topology, routers, seed=4) != generate(topology, routers, seed=5)
    assert len(plan_backhaul(network, method="mrfa", time_limit_s=AMPLE_S).clients) == 3 * routers


def test_the_example_is_shown_with_its_new_lines_and_their_loads():
    network = load_network(ROOT / "examples" / "backhaul-valley.json")
    view = describe(network, plan_backhaul(network, time_limit_s=AMPLE_S))
    roles = {name: node.role for name, node in view.nodes.items() if node.role != "router"}
    assert roles == {"library": "gateway", "dairy": "new gateway"}
    assert view.headline == "Add 1 backhaul to the present 1 gateway: dairy"
    assert sum(bar.value for bar in view.charts[0].bars) == pytest.approx(30)
    assert describe(network, BackhaulPlan(status="unknown")).headline == "No backhaul plan"
