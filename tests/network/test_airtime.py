import json

import pytest
from pydantic import ValidationError

from fairmesh import Network, load_network, save_network
from fairmesh.network.airtime import AirTime, Radio
from fairmesh.network.model import Medium, link_on


def mesh(*links):
    """Each link is a pair of one-letter routers and its properties."""
    return Network(
        nodes=[{"id": name} for name in sorted({name for ends, _ in links for name in ends})],
        links=[
            {"source": a, "target": b, "properties": {"capacity_mbps": 10} | more} for (a, b), more in links
        ],
    )


def busy(network, **loads_mbps):
    arcs = network.arcs()
    taken = AirTime(network).busy((arcs[tuple(ends)], load) for ends, load in loads_mbps.items())
    return {f"{radio.router} {radio.name}": pytest.approx(share) for radio, share in taken.items()}


def test_a_radio_in_use_loses_all_within_a_hop_of_a_link_and_half_two_hops_from_its_sender():
    chain = mesh(*((ends, {"channel": 36}) for ends in ("ab", "bc", "cd", "de", "ef", "fg")))
    shares = AirTime(chain).shares(chain.arcs()["d", "e"])
    assert {radio.router: share for radio, share in shares.items()} == {
        "b": 0.5,
        "c": 1,
        "d": 1,
        "e": 1,
        "f": 1,
    }
    assert busy(chain, ab=3, de=2) == {"a ch36": 0.3, "b ch36": 0.4, "d ch36": 0.2, "e ch36": 0.2}
    assert busy(chain, bc=2, cd=0) == {"b ch36": 0.2, "c ch36": 0.2}


def test_a_pair_of_dishes_disturbs_only_its_own_two_routers():
    dishes = {"channel": 1, "directional": True, "source_radio": "dish", "target_radio": "dish"}
    network = mesh(("ab", {"channel": 1}), ("bc", dishes), ("cd", {"channel": 1}))
    assert busy(network, ba=1, cd=2)["b ch1"] == 0.1
    assert [busy(network, ba=1, bc=3)[radio] for radio in ("a ch1", "b ch1")] == [0.1, 0.4]


def test_neighbours_hear_each_other_on_a_channel_that_their_link_does_not_use_but_not_through_a_cable():
    pairs = ("ba", {"channel": 1}), ("cd", {"channel": "1"})
    assert busy(mesh(*pairs, ("bc", {"channel": 36})), ba=2, cd=3)["b ch1"] == 0.5
    assert busy(mesh(*pairs, ("bc", {})), ba=2, cd=3)["b ch1"] == 0.2


def test_without_a_channel_only_the_links_of_one_radio_share():
    chain = mesh(*((ends, {"source_radio": "r", "target_radio": "r"}) for ends in ("ab", "bc", "cd")))
    assert busy(chain, ab=3, bc=2, cd=1) == {"a r": 0.3, "b r": 0.5, "c r": 0.3, "d r": 0.1}
    assert AirTime(chain).shares(chain.links[0]) == {Radio("a", "r"): 1, Radio("b", "r"): 1}


def test_several_links_come_fastest_first_and_each_with_its_own_way_back(tmp_path):
    network = mesh(
        ("ab", {"channel": 1, "capacity_mbps": 5}),
        ("ab", {"channel": 36, "source_radio": "left", "capacity_mbps": 20}),
        ("ab", {"channel": 36, "source_radio": "right", "capacity_mbps": 30}),
        ("ba", {"channel": 36, "target_radio": "left", "capacity_mbps": 21}),
        ("ba", {"capacity_mbps": 100}),
    )
    arcs = network.all_arcs()
    assert [link.properties.capacity_mbps for link in arcs["a", "b"]] == [100, 30, 20, 5]
    assert [link.properties.capacity_mbps for link in arcs["b", "a"]] == [100, 30, 21, 5]
    assert network.arcs()["a", "b"] == link_on(arcs["a", "b"], None) == link_on(arcs["a", "b"], Medium())
    assert link_on(arcs["b", "a"], Medium(36, None, "left")).properties.capacity_mbps == 21
    assert link_on(arcs["b", "a"], Medium(6)) is None
    save_network(network, tmp_path / "mesh.json")
    assert load_network(tmp_path / "mesh.json").all_arcs() == arcs


def test_links_that_nothing_tells_apart_are_refused():
    with pytest.raises(ValidationError, match=r"listed twice.*another channel"):
        mesh(("ab", {"channel": 36}), ("ab", {"channel": "36"}))


@pytest.mark.parametrize(
    "stored", [{"channel": [1, 6]}, {"channel": False}, {"channel": ""}, {"channels": 2}]
)
def test_what_another_tool_stored_under_a_like_name_is_kept_and_ignored(stored):
    network = Network.model_validate_json(json.dumps(mesh(("ab", stored)).to_document()))
    assert network.to_document()["links"][0]["properties"] == {"capacity_mbps": 10} | stored
    assert not AirTime(network).has_channels
