"""A Terragraph controller's topology: 60 GHz nodes, of which several may stand on one site."""

from collections import defaultdict
from typing import Any

from pydantic import AliasPath, Field

from fairmesh.errors import InputError, did_you_mean
from fairmesh.network.importers.survey import Foreign, Name, Sighting, Site, Survey, loosely
from fairmesh.network.validation import Entries, validated
from fairmesh.text import counted, some_of

_ETHERNET = ("2", "ETHERNET")
_ASSUMED_RATE_MBPS = 1000.0


class _Node(Foreign):
    name: Name
    pop_node: bool = False
    site_name: str | None = None


class _Link(Foreign):
    a_node_name: Name
    z_node_name: Name
    link_type: str = "1"
    is_alive: bool | None = None
    a_node_mac: str | None = None
    z_node_mac: str | None = None


class _Site(Foreign):
    name: Name
    lat: Any = Field(default=None, validation_alias=AliasPath("location", "latitude"))
    lng: Any = Field(default=None, validation_alias=AliasPath("location", "longitude"))


class _Topology(Foreign):
    name: str | None = None
    nodes: Entries[_Node]
    links: Entries[_Link] = Field(default_factory=list)
    sites: Entries[_Site] = Field(default_factory=list)


def read_terragraph(document: Any) -> Survey:
    topology = validated(_Topology, document)
    survey = Survey(label=topology.name, metric=None)
    survey.assumed_rates_mbps = {"radio": _ASSUMED_RATE_MBPS, "other": _ASSUMED_RATE_MBPS}
    places = {
        loosely(site.name): None if site.lat is None else (site.lat, site.lng) for site in topology.sites
    }
    for node in topology.nodes:
        marks = {"gateway": True} if node.pop_node else {}
        survey.add(Site(node.name, lat_lng=places.get(loosely(node.site_name or "")), properties=marks))
    named = dict.fromkeys(node.site_name for node in topology.nodes if node.site_name)
    if unlisted := [name for name in named if loosely(name) not in places]:
        survey.notes.append(f"found no position for {counted(len(unlisted), 'site')}: {some_of(unlisted)}")
    # The file that a controller starts from has every link down.
    is_running = any(link.is_alive for link in topology.links)
    if not is_running and any(link.is_alive is False for link in topology.links):
        survey.notes.append("kept every link although none is alive, as in a topology that is not running")
    for index, link in enumerate(topology.links):
        for end in (link.a_node_name, link.z_node_name):
            if not survey.find(end):
                raise InputError(f"links[{index}]: unknown node {end!r}{did_you_mean(end, survey.sites)}")
        sighting = Sighting(link.a_node_name, link.z_node_name, "other")
        sighting.active = not is_running or link.is_alive is not False
        if link.link_type.upper() not in _ETHERNET:
            radios = {"source_radio": link.a_node_mac, "target_radio": link.z_node_mac}
            sighting.medium = "radio"
            sighting.properties = {"directional": True} | {end: mac for end, mac in radios.items() if mac}
        survey.sightings.append(sighting)
    _wire_sites(survey, topology)
    return survey


def _wire_sites(survey: Survey, topology: _Topology) -> None:
    """The controller adds these cables itself, so the file seldom lists them."""
    by_site = defaultdict(list)
    for node in topology.nodes:
        if node.site_name:
            by_site[loosely(node.site_name)].append(node.name)
    listed = {frozenset((link.source, link.target)) for link in survey.sightings}
    cables = [
        Sighting(first, other, "other")
        for first, *others in by_site.values()
        for other in others
        if frozenset((first, other)) not in listed
    ]
    survey.sightings += cables
    if cables:
        survey.notes.append(f"assumed {counted(len(cables), 'cable')} between nodes that share a site")
