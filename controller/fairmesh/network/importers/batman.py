"""The output of `batadv-vis -f jsondoc`, read by netdiff."""

from typing import Any

from pydantic import Field

from fairmesh.network.importers.survey import Foreign, Name, Sighting, Site, Survey, both_ways
from fairmesh.network.validation import Entries, validated
from fairmesh.text import counted


class _Neighbour(Foreign):
    neighbor: Name
    metric: float = Field(ge=0)
    """255 / TQ, in one direction."""


class _Router(Foreign):
    primary: Name
    secondary: list[Name] = Field(default_factory=list)
    neighbors: Entries[_Neighbour] = Field(default_factory=list)


class _Vis(Foreign):
    vis: Entries[_Router]


def read_batadv_vis(document: Any) -> Survey:
    from netdiff import BatmanParser  # half a second that no other format needs to pay

    found = validated(_Vis, document)
    survey = Survey()
    for router in found.vis:
        survey.add(Site(router.primary, aliases=list(router.secondary)))
        # Of parallel links netdiff keeps the last, so the best goes last.
        router.neighbors.sort(key=lambda neighbour: -neighbour.metric)
    # It is handed parsed data, never text that it might take for an address to fetch.
    graph = BatmanParser(data=found.model_dump(), directed=True).graph
    quality = {(a, b): 1 / max(metric, 1.0) for a, b, metric in graph.edges(data="weight")}
    survey.sightings = [
        Sighting(a, b, quality=both_ways(forward, quality.get((b, a))))
        for (a, b), forward in quality.items()
        if a <= b or (b, a) not in quality
    ]
    if repeats := sum(len(router.neighbors) for router in found.vis) - len(quality):
        survey.notes.append(f"merged {counted(repeats, 'repeated or parallel link')} into the best")
    return survey
