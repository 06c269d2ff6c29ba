import pytest

from fairmesh import InputError, advise, load_network, save_network
from fairmesh.report.views.advice import describe
from tests.planners.channels.meshes import mesh

MARKED = {"channel": None, "medium": "radio"}
CHAIN = ("g", "a"), ("a", "b"), ("b", "c")


def test_a_map_without_channels_is_judged_both_ways():
    network = mesh(*((*link, MARKED) for link in CHAIN))
    advice = advise(network, time_limit_s=200)
    assert advice.best.service_level == pytest.approx(12 / 3)
    assert advice.air.one_channel_best == advice.parts[0].one_channel_level == pytest.approx(12 / 6)
    view = describe(network, advice)
    assert view.headline.endswith("On one channel it can carry 2 times its demand.")
    assert "3 radio links without a channel. --channel 36" in dict(view.facts)["Assumed"]
    assert "proved" not in f"{view.headline} {view.facts}"


def test_a_channel_alone_does_nothing_for_a_chain_and_two_second_radios_double_it():
    advice = advise(mesh(*CHAIN), time_limit_s=200)
    assert advice.air.links_without_channel == 0
    options = [(option.channels, option.second_radios, option.gain) for option in advice.air.options]
    assert options[:2] == [(2, [], 0), (3, ["g"], 0)]
    assert options[2][2] == pytest.approx(1)
    assert "a" in options[2][1]
    assert "c" not in options[2][1]


def test_another_channel_parts_two_trees():
    advice = advise(mesh(("g", "a"), ("a", "b"), ("b", "h"), gateways="gh"), time_limit_s=200)
    assert (advice.air.options[0].further_channels, advice.air.options[0].gain) == (1, pytest.approx(1))


def test_a_file_that_marks_no_radio_gets_no_advice_on_them():
    assert advise(mesh(("g", "a", {"channel": None}))).air is None


def test_the_flag_gives_a_channel_only_to_radio_links_without_one(tmp_path):
    dish, cable = MARKED | {"directional": True}, {"channel": None, "medium": "other"}
    save_network(mesh(("g", "a", MARKED), ("g", "b"), ("g", "c", dish), ("g", "d", cable)), tmp_path / "n")
    assert [link.medium.channel for link in load_network(tmp_path / "n", channel="6").links] == [
        6,
        36,
        None,
        None,
    ]
    with pytest.raises(InputError, match="--allowed"):
        load_network(tmp_path / "n", channel="1,6")
