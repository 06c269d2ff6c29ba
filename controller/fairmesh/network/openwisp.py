"""A network as OpenWISP can keep it. It holds one undirected link for each pair of routers."""

import json
from collections import defaultdict

from fairmesh.network.model import Link, Network

ALL_DIRECTIONS = "all_directions"


def for_openwisp(network: Network) -> Network:
    """Where one undirected entry would lose something, each entry of the pair also lists them all.

    The list is JSON in a string, because netdiff's comparison of two fetches fails on a list or an object.
    """
    by_pair: dict[frozenset[str], list[Link]] = defaultdict(list)
    for link in network.links:
        by_pair[frozenset((link.source, link.target))].append(link)
    listings = {
        pair: json.dumps(list(map(_entry, links)), ensure_ascii=False)
        for pair, links in by_pair.items()
        if len(links) > 1 or links[0].medium != links[0].medium.reversed()
    }

    def with_listing(link: Link) -> Link:
        listing = listings.get(frozenset((link.source, link.target)))
        if listing is None and ALL_DIRECTIONS not in (link.properties.model_extra or {}):
            return link
        properties = link.properties.model_copy(update={ALL_DIRECTIONS: listing})
        return link.model_copy(update={"properties": properties})

    return network.model_copy(update={"links": list(map(with_listing, network.links))})


def _entry(link: Link) -> dict[str, object]:
    given = link.properties.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    given.pop(ALL_DIRECTIONS, None)
    return {"source": link.source, "target": link.target, "cost": link.cost, "properties": given}
