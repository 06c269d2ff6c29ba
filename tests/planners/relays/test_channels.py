from itertools import combinations, product

from hypothesis import given, settings
from hypothesis import strategies as st

from fairmesh.network import Network
from fairmesh.planners.common.run import Run
from fairmesh.planners.relays import RelaysSettings
from fairmesh.planners.relays.channels import Channels
from fairmesh.planners.relays.nodesets import members
from fairmesh.planners.relays.problem import Problem

PAIRS = list(combinations(range(8), 2))
EVERYONE = 2**8 - 1


def colourable(nodes, edges, count):
    inside = [edge for edge in edges if {*edge} <= {*nodes}]
    choices = (dict(zip(nodes, choice, strict=True)) for choice in product(range(count), repeat=len(nodes)))
    return any(all(channel[a] != channel[b] for a, b in inside) for channel in choices)


@settings(max_examples=80)
@given(st.sets(st.sampled_from(PAIRS), min_size=7, max_size=17), st.integers(2, 3))
def test_a_colouring_is_found_whenever_there_is_one_and_else_a_minimal_clash(edges, count):
    nodes = [{"id": node, "properties": {"gateway": True}} for node in range(8)]
    network = Network.model_validate(
        {"nodes": nodes, "links": [{"source": a, "target": b} for a, b in edges]}
    )
    channels = Channels(Problem(network, RelaysSettings(channels=count)), Run(120))

    if colouring := channels.colour(EVERYONE):
        assert sorted(node for users in colouring for node in members(users)) == list(range(8))
        assert not any(users >> a & users >> b & 1 for users in colouring for a, b in edges)
    else:
        clash = list(members(channels.clash(EVERYONE)))
        assert not colourable(clash, edges, count)
        assert all(colourable(fewer, edges, count) for fewer in combinations(clash, len(clash) - 1))

    covered = {pair for clique in channels.covering_cliques() for pair in combinations(members(clique), 2)}
    assert covered == edges
