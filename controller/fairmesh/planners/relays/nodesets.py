"""Sets of nodes as the bits of an integer: they hash, and a step through a graph is one operation."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

NodeSet = int
Graph = list[NodeSet]
"""Each node's neighbours."""
Flags = NDArray[np.bool_]


def set_of(nodes: Iterable[int]) -> NodeSet:
    return sum(1 << int(node) for node in nodes)


def members(nodes: NodeSet) -> Iterator[int]:
    while nodes:
        lowest = nodes & -nodes
        yield lowest.bit_length() - 1
        nodes ^= lowest


def from_flags(flags: Flags) -> NodeSet:
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


def to_flags(nodes: NodeSet, count: int) -> Flags:
    packed = np.frombuffer(nodes.to_bytes(count // 8 + 1, "little"), dtype=np.uint8)
    return np.unpackbits(packed, count=count, bitorder="little").view(np.bool_)


def graph_of(adjacent: Flags) -> Graph:
    return [from_flags(row) for row in adjacent]


def neighbours(graph: Graph, nodes: NodeSet) -> NodeSet:
    found = 0
    for node in members(nodes):
        found |= graph[node]
    return found


def reach(graph: Graph, start: NodeSet, within: NodeSet) -> NodeSet:
    """`start`, and all that can be reached from it without leaving `within`."""
    reached = frontier = start
    while frontier:
        frontier = neighbours(graph, frontier) & within & ~reached
        reached |= frontier
    return reached


def components(graph: Graph, nodes: NodeSet) -> Iterator[NodeSet]:
    while nodes:
        component = reach(graph, nodes & -nodes, nodes)
        yield component
        nodes ^= component
