import json

import pytest

import fairmesh
from fairmesh import InputError, plan_channels, verify_plan
from fairmesh.network.files import network_text
from fairmesh.planners.channels import retuned
from fairmesh.planners.channels.generate import generate
from fairmesh.planners.write_back import planned_network
from fairmesh.report import describe_plan
from tests.planners.channels.meshes import mesh

CHAIN = ("g", "a"), ("a", "b"), ("b", "c")
DISH = {"directional": True, "channel": 120, "source_radio": "dish", "target_radio": "dish"}


def test_each_hop_of_a_chain_gets_its_own_channel():
    plan = plan_channels(mesh(*CHAIN), allowed=[36, 40, 44], radios=2)
    assert (plan.status, plan.service_level) == ("optimal", pytest.approx(12 / 3))
    assert plan.channels["g"]["radio0"] == 36, "a radio that can stay where it is does"


def test_with_one_radio_only_separate_trees_can_part():
    network = mesh(("g", "a"), ("a", "b"), ("b", "h"), gateways="gh")
    plan = plan_channels(network, allowed=[36, 40])
    assert plan.service_level == pytest.approx(12)
    assert plan.channels["a"] == plan.channels["g"] != plan.channels["b"] == plan.channels["h"]


def test_a_link_that_loses_its_channel_still_interferes_and_can_come_back(tmp_path):
    network = mesh(("g", "a"), ("a", "b", {"loss": 0.1}), ("b", "h"), gateways="gh")
    fairmesh.save_network(planned_network(network, plan_channels(network, allowed=[36, 40])), tmp_path / "n")
    written = fairmesh.load_network(tmp_path / "n")
    assert ("a", "b") not in written.live_arcs()
    again = retuned(written, plan_channels(written, allowed=[44]))
    assert again.live_arcs()["a", "b"][0].properties.loss == 0.1
    assert "tuned_loss" not in network_text(again)


def test_the_written_network_carries_what_the_plan_says_and_a_new_plan_starts_there():
    network = generate("random", 30)
    plan = plan_channels(network, time_limit_s=0.5)
    written = planned_network(network, plan)
    assert fairmesh.assess(written, plan.parents).service_level == pytest.approx(plan.service_level)
    assert plan_channels(written, time_limit_s=1e-6).service_level >= plan.service_level * (1 - 1e-9)


def test_radios_stay_in_their_band_and_cables_and_dishes_as_they_are():
    network = mesh(
        ("g", "a", {"channel": 1, "capacity_mbps": 6}),
        ("g", "a"),
        ("a", "b", {"channel": None}),
        ("b", "c", DISH),
        ("g", "d", {"channel": 1}),
    )
    plan = plan_channels(network, allowed=[6, 40, 44])
    assert sorted(plan.channels["g"].values()) in ([6, 40], [6, 44])
    assert plan.channels["b"] == plan.channels["c"] == {"dish": 120}
    assert network.links[2] in retuned(network, plan).links
    assert any("stay on channel 120" in warning for warning in plan.warnings)


def test_a_link_listed_both_ways_keeps_each_rate():
    network = mesh(("g", "a", {"capacity_mbps": 20}), ("a", "g", {"capacity_mbps": 5}))
    arcs = retuned(network, plan_channels(network, allowed=[40])).arcs()
    assert [arcs[ends].properties.capacity_mbps for ends in (("g", "a"), ("a", "g"))] == [20, 5]


@pytest.mark.parametrize("seed", range(5))
def test_random_channels_leave_nobody_out(seed):
    plan = plan_channels(generate(seed=seed), method="random", seed=seed, allowed=list(range(1, 7)), radios=1)
    assert plan.unreachable == []


def test_an_island_and_a_line_of_no_capacity_are_ordinary():
    plan = plan_channels(mesh(("g", "a", {"capacity_mbps": 0}), ("x", "y")), allowed=[36, 40])
    assert (plan.service_level, plan.unreachable) == (0, ["x", "y"])
    assert plan.channels["x"] == plan.channels["y"] == {"radio0": 36}


def test_unmarked_links_are_taken_for_radio_links_and_the_plan_says_so():
    plan = plan_channels(fairmesh.generate_mesh("grid", 4), allowed=[1, 6])
    assert "all are taken to be radio links" in plan.warnings[0]


@pytest.mark.parametrize(
    ("network", "settings", "message"),
    [
        (fairmesh.generate_mesh("grid", 4), {}, "say which channels are allowed"),
        (mesh(*CHAIN), {"allowed": [36, "36"]}, "channel 36 is listed twice"),
        (mesh(*CHAIN), {"allowed": []}, "expected channels such as"),
        (mesh(*CHAIN), {"radios": 0}, "expected a number from 1 to 8"),
        (mesh(*CHAIN), {"radios": {"z": 2}}, "unknown router 'z'"),
        (mesh(*CHAIN, gateways=""), {}, "no gateway"),
        (mesh(("g", "a", {"channel": None, "medium": "other"})), {"allowed": [1]}, "no radio links"),
        (mesh(("g", "a", DISH), ("g", "b", {"source_radio": "dish"})), {}, "name the radios apart"),
    ],
)
def test_bad_input_is_named(network, settings, message):
    with pytest.raises(InputError, match=message):
        plan_channels(network, **settings)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda plan: plan["channels"]["a"].update(radio2=44), "has no radio 'radio2'"),
        (lambda plan: plan["channels"]["a"].update(radio0=48), "may take 36, 40, 44"),
        (lambda plan: plan["channels"]["a"].update(radio0=40, radio1=40), "two radios on channel 40"),
        (lambda plan: plan["channels"].pop("c"), "'c' has no link to its parent"),
        (lambda plan: plan.update(service_level=5), "service_level is given as 5"),
        (lambda plan: plan.update(status="feasible", bound=3), "passed by the plan itself"),
        (
            lambda plan: (
                plan["channels"].pop("c"),
                plan["parents"].pop("c"),
                plan["unreachable"].append("c"),
            ),
            "other channels would connect it",
        ),
    ],
)
def test_the_verifier_finds(change, fault):
    network = mesh(*CHAIN, allowed=[36, 40, 44], radios=2)
    plan = plan_channels(network)
    document = json.loads(plan.model_dump_json())
    assert verify_plan(network, type(plan)(**document)) == []
    change(document)
    assert fault in "\n".join(verify_plan(network, type(plan)(**document)))


def test_the_map_colours_links_by_channel():
    network = mesh(*CHAIN, allowed=[36, 40, 44], radios=2)
    view = describe_plan(network, plan_channels(network))
    assert {link.group for link in view.links} == {"channel 36", "channel 40", "channel 44"}
    assert dict(view.facts)["To tune"].endswith("of 8 radios")


def test_another_tools_key_still_opens():
    fairmesh.Network.model_validate({"nodes": [], "properties": {"channel": 6, "channels": [1, 6]}})
