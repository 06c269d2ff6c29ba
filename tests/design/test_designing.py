"""From sites to a design that holds."""

import math
import signal
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fairmesh
from fairmesh import InputError, design_network
from fairmesh.design.balancing import balance
from fairmesh.design.channels import propose_channels
from fairmesh.design.costs import bill_of
from fairmesh.design.draft import Draft
from fairmesh.design.preparing import prepare
from fairmesh.design.sizing import connect
from fairmesh.design.topology import Topology
from fairmesh.network.routes import given_parents
from fairmesh.planners.common.run import Run
from fairmesh_lab.bench.villages import sites_table
from tests.network.hills import jacksboro, ridge, sites


def at(x_m, y_m=0, **more):
    return {"x_m": x_m, "y_m": y_m, **more}


def designed(network, **options):
    """These small designs end long before their limit, also on a busy machine."""
    design = design_network(network, **({"time_limit_s": 120} | options))
    assert fairmesh.verify_plan(design.network, design.forest) == []
    assert given_parents(design.network) == design.forest.parents
    assert design.forest.unreachable == []
    return design


def village(tmp_path, shape, count, extent_m, demand_mbps):
    (tmp_path / "sites.csv").write_text(sites_table(shape, count, extent_m, seed=5))
    return fairmesh.load_network(tmp_path / "sites.csv", demand_mbps=demand_mbps)


def test_neighbours_need_no_relay():
    design = designed(sites({"hall": at(0, gateway=True), "a": (100, 0), "b": (0, 100)}))
    assert (design.holds, design.relays, design.cost) == (True, [], 3 * 160)


def test_a_far_hamlet_gets_one_pair_of_dishes_that_face_each_other():
    design = designed(sites({"hall": at(0, gateway=True), "a": (6000, 0), "b": (6000, 60)}))
    [dishes] = [hop for hop in design.hops if hop.directional]
    assert (dishes.parent, dishes.load_mbps) == ("hall", 2)
    assert (dishes.bearing_deg, dishes.back_bearing_deg) == pytest.approx((270, 90), abs=1)
    assert {item.name: item.count for item in design.bill} == {"router": 3, "radio": 2, "dish": 2}
    cut_off = {(failure.kind, failure.router): set(failure.cut_off) for failure in design.failures}
    assert cut_off["link", dishes.site] == {"a", "b"}


def test_bearings_follow_the_compass_for_latitudes_too():
    places = {"hall": (60, 10), "north": (60.05, 10), "east": (60, 10.1)}
    network = sites({name: {"location": {"lat": lat, "lng": lng}} for name, (lat, lng) in places.items()})
    design = designed(network.with_nodes({"hall": {"gateway": True}}))
    aims = {hop.site: hop.back_bearing_deg for hop in design.hops}
    assert aims == pytest.approx({"north": 0, "east": 90}, abs=0.1)


def test_without_a_gateway_the_middle_gets_the_line():
    design = designed(sites({"west": (-300, 0), "middle": (0, 0), "east": (300, 0)}))
    assert design.network.gateways == ["middle"]
    assert design.cost == 3 * 160 + 2000


def test_a_full_line_is_joined_by_the_cheapest_that_will_do():
    places = {
        "hall": at(0, gateway=True, uplink_mbps=10, demand_mbps=8),
        "church": at(100, demand_mbps=4, backhaul_site=False, install_cost=1),
        "mill": at(200, demand_mbps=4, install_cost=500),
        "farm": at(300, demand_mbps=4, install_cost=900),
    }
    configs = [{"name": "dsl", "uplink_mbps": 16, "cost": 50}, {"name": "fibre", "cost": 800}]
    clients = [{"id": "camera", "demand_mbps": 2, "rates_mbps": {"farm": 20}}]
    design = designed(sites(places, backhaul={"configs": configs, "clients": clients}))
    assert [(item.site, item.config, item.cost) for item in design.bill if item.site] == [
        ("mill", "dsl", 550)
    ]
    nodes = design.network.nodes_by_id()
    assert (design.holds, nodes["mill"].uplink_mbps, nodes["farm"].demand_mbps) == (True, 16, 6)


def test_cells_that_share_the_air_need_more_relays_than_proposed(tmp_path):
    """With one channel, the planner's separate cells are in truth a single one."""
    design = designed(village(tmp_path, "scattered", 14, 500, 9), radio={"channels": [100]})
    assert design.holds
    assert len(design.relays) > design.proposed_relays
    assert max(hop.busy for hop in design.hops) <= 0.8 + 1e-9
    dishes = Counter(
        (end, hop.channel) for hop in design.hops if hop.directional for end in (hop.site, hop.parent)
    )
    assert max(dishes.values()) == 1


def test_the_channels_planner_parts_two_cells_that_share_a_channel():
    places = {"west": at(0, gateway=True), "a": (50, 0), "east": at(400, gateway=True), "b": (450, 0)}
    run = Run(60)
    prepared, _ = prepare(sites(places), None, None, {}, False, run)
    crowded = Draft(connect(prepared, prepared.wired, prepared.wired, 0.8))
    parted = Draft(crowded.layout, crowded.topology.replanned(prepared, propose_channels(crowded, run)))
    assert [len({hop.channel for hop in draft.hops}) for draft in (crowded, parted)] == [1, 2]
    assert (crowded.level, parted.level) == pytest.approx((52, 104))
    assert parted.beats(crowded, 0.8)


def test_dishes_that_a_planner_leaves_unused_are_not_bought():
    prepared, _ = prepare(sites({"hall": at(0, gateway=True), "a": (50, 0)}), None, None, {}, False, Run(60))
    layout = connect(prepared, prepared.wired, ~prepared.wired, 0.8)
    by_radio = replace(Topology.of(layout), by_dish=np.zeros(2, dtype=bool))
    assert {item.name: item.count for item in bill_of(layout)} == {"router": 2, "dish": 2}
    assert {item.name: item.count for item in bill_of(layout, by_radio)} == {"router": 2, "radio": 2}
    assert [link.properties.directional for link in Draft(layout, by_radio).network.links] == [False]


def test_a_budget_is_kept_and_what_it_cannot_buy_is_said():
    network = sites({"hall": at(0, gateway=True)} | {f"r{n}": at(900 + n, demand_mbps=10) for n in range(4)})
    free, tight, hopeless = (designed(network, budget=budget) for budget in (None, 810, 500))
    assert free.holds
    assert tight.cost <= 810 < free.cost
    assert "within the budget" in tight.reason
    assert tight.forest.service_level < 1
    assert hopeless.reason.endswith("connects everyone costs 800, and the budget is 500")


def test_a_gateway_whose_line_cannot_carry_its_own_site_is_named():
    design = designed(sites({"hall": at(0, gateway=True, uplink_mbps=0.5), "a": (90, 0)}))
    assert design.reason == "the line at hall is too small even for its own site's demand"


def test_ctrl_c_in_a_planner_also_ends_the_design_that_called_it():
    design, planner = Run(math.inf), Run(math.inf)
    with design.ended_by_ctrl_c(), planner.ended_by_ctrl_c():
        signal.raise_signal(signal.SIGINT)
    assert (planner.expired, design.expired) == (True, True)


def test_sites_too_far_apart_for_any_radio_each_get_a_line():
    design = designed(sites({"hall": at(0, gateway=True), "isle": (900_000, 0)}))
    assert (design.holds, design.network.gateways, design.network.links) == (True, ["hall", "isle"], [])


def test_a_roof_that_may_not_relay_gets_no_dish():
    places = {"hall": at(0, gateway=True), "a": at(5000, relay_site=False), "b": (5500, 0)}
    assert designed(sites(places)).relays == ["b"]


def test_sites_that_nothing_can_serve_are_named_or_skipped():
    places = {"hall": at(0, gateway=True), "a": (90, 0), "lost": {}, "isle": at(900_000, backhaul_site=False)}
    with pytest.raises(InputError, match=r"--skip-unreachable .* without a position: lost"):
        design_network(sites(places))
    design = designed(sites(places), skip_unreachable=True)
    assert (design.skipped, design.holds) == (["lost", "isle"], True)


def test_a_wall_is_crossed_by_way_of_a_tower(tmp_path):
    places = {"hall": at(5, 500, gateway=True), "tower": at(1005, 900, mast_m=60), "farm": (1005, 500)}
    design = designed(sites(places), terrain=ridge(tmp_path / "ridge.tif", 25))
    assert design.forest.parents == {"tower": "hall", "farm": "tower"}


def test_in_real_hills_every_link_is_clear(tmp_path):
    path, _, location = jacksboro(tmp_path)
    cells = np.random.default_rng(3).integers(130, 190, (16, 2))
    network = sites(
        {f"s{n}": {"location": location(*cell), "gateway": n == 0} for n, cell in enumerate(cells)}
    )
    flat, hilly = designed(network), designed(network, terrain=path)
    assert hilly.holds
    assert hilly.cost > flat.cost
    assert min(hop.clearance for hop in hilly.hops) >= 0.6


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.sampled_from([300, 3000, 30_000, 200_000]))
def test_a_layout_connects_everyone_and_never_underrates_the_air(seed, extent_m):
    rng = np.random.default_rng(seed)
    places = {
        f"s{n}": at(
            *rng.uniform(0, extent_m, 2).tolist(),
            demand_mbps=float(rng.choice([0, 1, 9])),
            gateway=bool(rng.random() < 0.1),
            relay_site=bool(rng.random() < 0.7),
            backhaul_site=bool(n == 0 or rng.random() < 0.5),
        )
        for n in range(rng.integers(1, 20))
    }
    run = Run(math.inf, seed)
    prepared, _ = prepare(sites(places), {"channels": [1, 2]}, None, {}, True, run)
    layout = connect(prepared, prepared.wired, prepared.may_relay & (rng.random(prepared.size) < 0.2), 1.0)
    balance(layout, run)
    draft = Draft(layout)
    assert (draft.forest.unreachable, draft.faults) == ([], [])
    assert not (layout.is_relay & ~prepared.may_relay).any()
    assert not (layout.is_gateway & ~prepared.may_wire & ~prepared.wired).any()
    hops = draft.hops
    assert max((hop.busy for hop in hops if not hop.directional), default=0) <= layout.air().max() + 1e-9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budgit": 5}, "properties.design.budgit: no such setting .did you mean 'budget'"),
        ({"radio": "dish-5ghz"}, "the dishes need a channel that the radio does not list"),
        ({"dish": {"antenna_gain_dbi": "big"}}, "properties.design.dish.antenna_gain_dbi"),
        ({"time_limit_s": 0}, "above 0 seconds"),
    ],
)
def test_bad_settings_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        design_network(sites({"a": (0, 0)}), **options)


def test_a_line_that_a_taller_mast_would_spare_is_pointed_out(tmp_path):
    """Over a wall of 14 m, the ray must pass at 16.2 m, so the far mast needs 22.4 m."""
    path, places = ridge(tmp_path / "ridge.tif", 14), {"hall": at(5, 500, gateway=True), "farm": (1005, 500)}
    assert designed(sites(places), terrain=path).warnings == [
        "farm gets a line, since no radio reaches 1 site there; a mast of 25 m at farm would see hall"
    ]
    raised = designed(sites(places | {"farm": at(1005, 500, mast_m=25)}), terrain=path)
    assert raised.network.gateways == ["hall"]
