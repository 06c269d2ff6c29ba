"""The separate parts of a network, and the routers that are in no part with a gateway or on no map."""

from collections import defaultdict
from collections.abc import Collection, Iterable

from fairmesh.network.model import Link, Network


def working_links(network: Network) -> list[Link]:
    """The links that pass something in each direction."""
    dead = {(link.source, link.target) for link in network.links if link.properties.loss == 1}
    alive = {(link.source, link.target) for link in network.links if link.properties.loss < 1}
    broken = {frozenset(ends) for ends in dead - alive}
    return [
        link
        for link in network.links
        if link.properties.loss < 1 and not (broken and frozenset((link.source, link.target)) in broken)
    ]


def dead_both_ways(network: Network) -> Network:
    """A link that loses everything one way passes no acknowledgements, so it carries nothing either way."""
    if not any(link.properties.is_dead for link in network.links):
        return network
    live = {(link.source, link.target, link.medium) for arc in network.live_arcs().values() for link in arc}
    links = [
        link
        if (link.source, link.target, link.medium) in live
        else link.model_copy(update={"properties": link.properties.model_copy(update={"loss": 1.0})})
        for link in network.links
    ]
    return network.model_copy(update={"links": links})


def hops_from(starts: Iterable[str], arcs: Iterable[tuple[str, str]]) -> dict[str, int]:
    """The fewest arcs from any of `starts` to each router that they lead to."""
    return _search(starts, _heads_by_tail(arcs))


def both_ways(links: Iterable[Link]) -> list[tuple[str, str]]:
    return [ends for link in links for ends in ((link.source, link.target), (link.target, link.source))]


def part_numbers(network: Network) -> dict[str, int]:
    """For each router, the number of the part that working links join it to, from 0 in file order."""
    neighbours = _heads_by_tail(both_ways(working_links(network)))
    numbers: dict[str, int] = {}
    count = 0
    for node in network.nodes:
        if node.id not in numbers:
            numbers |= dict.fromkeys(_search([node.id], neighbours), count)
            count += 1
    return numbers


def split(network: Network) -> list[Network]:
    """Each part as a network of its own, with the settings of the whole."""
    numbers = part_numbers(network)
    parts = [network.model_copy(update={"nodes": [], "links": []}) for _ in set(numbers.values())]
    for node in network.nodes:
        parts[numbers[node.id]].nodes.append(node)
    for link in network.links:
        if numbers[link.source] == numbers[link.target]:
            parts[numbers[link.source]].links.append(link)
    return parts


def cut_off(network: Network, exits: Iterable[str] | None = None) -> list[str]:
    """The routers with no path to any of `exits`, which are the gateways unless given."""
    reached = hops_from(network.gateways if exits is None else exits, both_ways(working_links(network)))
    return [node.id for node in network.nodes if node.id not in reached]


def unplaced(network: Network) -> list[str]:
    """The routers that lack the kind of position that most have: `x_m` and `y_m`, or a `location`."""
    without_metres = [node.id for node in network.nodes if node.properties.x_m is None]
    without_degrees = [node.id for node in network.nodes if node.properties.location is None]
    return min(without_metres, without_degrees, key=len)


def without(network: Network, routers: Collection[str]) -> Network:
    """The network less these routers and their links."""
    if not routers:
        return network
    gone = set(routers)
    nodes = [node for node in network.nodes if node.id not in gone]
    links = [link for link in network.links if link.source not in gone and link.target not in gone]
    return network.model_copy(update={"nodes": nodes, "links": links})


def _heads_by_tail(arcs: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    heads = defaultdict(list)
    for tail, head in arcs:
        heads[tail].append(head)
    return heads


def _search(starts: Iterable[str], heads: dict[str, list[str]]) -> dict[str, int]:
    hops = dict.fromkeys(starts, 0)
    queue = list(hops)
    for tail in queue:
        for head in heads.get(tail, ()):
            if head not in hops:
                hops[head] = hops[tail] + 1
                queue.append(head)
    return hops
