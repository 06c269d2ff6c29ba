import networkx as nx
import numpy as np

from fairmesh.planners.forest.dominators import nearest_dominators


def test_dominators_agree_with_networkx():
    root = 29
    for seed in range(100):
        graph = nx.gnm_random_graph(root + 1, 40 + seed // 2, seed=seed, directed=True)
        tails, heads = np.array(graph.edges).T
        expected = nx.immediate_dominators(graph.reverse(), root)
        assert nearest_dominators(tails, heads, root).tolist() == [expected.get(v, -1) for v in range(root)]
