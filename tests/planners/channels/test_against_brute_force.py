"""Every choice of parents and channels, judged by the air-time model itself."""

from collections import defaultdict
from itertools import combinations, product
from random import Random

import numpy as np
import pytest

from fairmesh.network.airtime import AirTime
from fairmesh.planners.channels import PLANNER, plan_channels
from fairmesh.planners.channels.annealing import Annealer
from fairmesh.planners.channels.mesh import build_choices
from fairmesh.planners.channels.radios import Radios
from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.incumbent import ForestIncumbent
from fairmesh.planners.forest.prices import relax_routing
from fairmesh.planners.forest.routing import shortest_forest
from tests.planners.channels.meshes import mesh

CHANNELS = [1, 6, 11]


def random_case(seed):
    rng = Random(seed)
    ids = "gabcd"
    pairs = {(ids[rng.randrange(place)], ids[place]) for place in range(1, len(ids))}
    pairs |= set(rng.sample(list(combinations(ids, 2)), 2))
    links = [(a, b, {"capacity_mbps": rng.choice([6, 12, 24])}) for a, b in sorted(pairs)]
    radios = {id_: rng.choice([1, 2, 2]) for id_ in ids}
    demands = {id_: rng.choice([0, 1, 2, 3]) for id_ in ids} | {"d": 1}
    return mesh(*links, demands=demands, allowed=CHANNELS, radios=radios), radios


def best_level(network, radios):
    links = [
        link.model_copy(update={"properties": link.properties.model_copy(update={"channel": channel})})
        for link in network.links
        for channel in CHANNELS
    ]
    everything = network.model_copy(update={"links": links})
    air, nodes, ways_in = AirTime(everything), network.nodes_by_id(), defaultdict(list)
    for (_, child), parallel in everything.all_arcs().items():
        ways_in[child] += parallel
    best = 0.0
    for forest in product(*(ways_in[child] for child in "abcd")):
        used, load = defaultdict(set), dict.fromkeys(nodes, 0.0)
        for link in forest:
            used[link.source].add(link.properties.channel)
            used[link.target].add(link.properties.channel)
        parents = {link.target: link.source for link in forest}
        ends = []
        for router in parents:
            hop = router
            for _ in parents:
                load[hop] += nodes[router].demand_mbps
                hop = parents.get(hop, hop)
            ends.append(hop)
        if set(ends) == {"g"} and all(len(used[router]) <= radios[router] for router in nodes):
            best = max(best, 1 / max(air.busy((link, load[link.target]) for link in forest).values()))
    return best


@pytest.mark.parametrize("seed", range(8))
def test_the_proof_the_annealing_and_the_prices_agree_with_brute_force(seed):
    network, radios = random_case(seed)
    best = best_level(network, radios)

    plan = plan_channels(network, method="milp", time_limit_s=200)
    assert (plan.status, plan.service_level) == ("optimal", pytest.approx(best))

    choices = build_choices(Radios(network, PLANNER.settings(network)))
    incumbent = ForestIncumbent(choices.mesh)
    incumbent.offer(shortest_forest(choices.mesh))
    Annealer(choices, incumbent, np.random.default_rng(seed)).anneal(incumbent.solution, Run(1e6), 20)
    assert 1 / incumbent.value == pytest.approx(best)

    relax_routing(incumbent, Run(1e6), 50)
    assert 0 < incumbent.bound <= 1 / best * (1 + 1e-9)
