"""From a survey to a network: what is no working mesh router or link goes, and every such step is noted."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError

from fairmesh.errors import InputError
from fairmesh.network.importers import Reading
from fairmesh.network.importers.survey import Sighting, Site, Survey
from fairmesh.network.model import Location, Network, channel_of
from fairmesh.network.validation import validated
from fairmesh.text import counted, figure, some_of

LEAST_CAPACITY_MBPS = 0.1
ASSUMED_DEMAND_MBPS = 0.5
"""For a router, and again for each of its clients."""

_RADIO_MARKS = {"channel", "source_radio", "target_radio"}
_NOT_ROUTERS = {
    "server": (
        "exit server",
        "",
        "it is an exit server, and the routers with a tunnel to it are the gateways",
    ),
    "prefix": ("attached network", "", "it is an attached network, not a router"),
    "outside": ("site", " outside the zone", "it lies outside the zone"),
}


class Cleaning:
    def __init__(self, survey: Survey, reading: Reading) -> None:
        self._survey = survey
        self._reading = reading
        self.notes: list[str] = []
        self.dropped: dict[str, str] = {}
        """By each name of a node that was dropped, in lower case: why."""

    def network(self, format_name: str) -> Network:
        survey = self._survey
        unlisted = self._resolve_ends()
        pairs = {
            frozenset((link.source, link.target)) for link in survey.sightings if link.source != link.target
        }
        self.notes += [
            f"read {counted(len(survey.sites), 'node')} and {counted(len(pairs), 'link')} as {format_name}",
            *survey.notes,
        ]
        self._note("merged the repeated entries of", "node", "", list(dict.fromkeys(survey.repeated)))
        self._note(
            "matched", "name", " spelt differently", [f"{a} as {b}" for a, b in survey.respelt.items()]
        )
        self._note("added", "node", " that only links name", unlisted)

        routers = self._working_routers()
        if not routers:
            raise InputError("; ".join(["no router is left", *self.notes]))
        self._mark_gateways(routers)
        links = self._best_of_each_link(self._working_links(routers))
        document = {
            "label": survey.label,
            "metric": survey.metric,
            "nodes": self._nodes(list(routers.values())),
            "links": self._links(links),
        }
        return validated(Network, document | ({"properties": survey.settings} if survey.settings else {}))

    def _note(self, verb: str, noun: str, detail: str, names: Sequence[str]) -> None:
        if names:
            self.notes.append(f"{verb} {counted(len(names), noun)}{detail}: {some_of(names)}")

    def _name(self, id_: str) -> str:
        return self._survey.sites[id_].label or id_

    def _link_names(self, links: Sequence[Sighting]) -> list[str]:
        pairs = dict.fromkeys(tuple(sorted((link.source, link.target))) for link in links)
        return [" – ".join(map(self._name, dict.fromkeys(pair))) for pair in pairs]

    def _resolve_ends(self) -> list[str]:
        """Turn the addresses at links' ends into ids. Returns the names that no listed node has."""
        unlisted = []

        def resolve(name: str) -> str:
            if site := self._survey.find(name):
                return site.id
            self._survey.add(site := Site(name))
            unlisted.append(site.id)
            return site.id

        for link in self._survey.sightings:
            link.source, link.target = resolve(link.source), resolve(link.target)
        return unlisted

    def _working_routers(self) -> dict[str, Site]:
        sites = self._survey.sites.values()
        for role, words in _NOT_ROUTERS.items():
            self._drop([site for site in sites if site.role == role], *words)
        routers = {site.id: site for site in sites if site.role == "router"}
        if self._reading.keep_inactive:
            return routers
        self._drop(
            [site for site in routers.values() if not site.active],
            "router",
            " not in service (--keep-inactive keeps them)",
            "it is not in service, and --keep-inactive keeps it",
        )
        return {id_: site for id_, site in routers.items() if site.active}

    def _drop(self, sites: list[Site], noun: str, detail: str, reason: str) -> None:
        self._note("dropped", noun, detail, [self._name(site.id) for site in sites])
        for site in sites:
            self.dropped |= {
                name.casefold(): reason for name in (site.id, self._name(site.id), *site.aliases)
            }

    def _mark_gateways(self, routers: dict[str, Site]) -> None:
        """Whoever holds a tunnel, or is next to an exit server, has a line of their own to the Internet."""
        sites = self._survey.sites
        wired = dict.fromkeys(id_ for id_, site in routers.items() if site.has_uplink)
        wired |= dict.fromkeys(
            near
            for link in self._survey.sightings
            for near, far in ((link.source, link.target), (link.target, link.source))
            if near in routers
            and (link.active or self._reading.keep_inactive)
            and (link.medium == "tunnel" or sites[far].role == "server")
        )
        for id_ in wired:
            routers[id_].properties["gateway"] = True
        self._note("assumed", "gateway", " from tunnels and links to exit servers", [*map(self._name, wired)])

    def _working_links(self, routers: dict[str, Site]) -> list[Sighting]:
        working: list[Sighting] = []
        dropped: dict[tuple[str, str], list[Sighting]] = defaultdict(list)
        dead_arcs = self._dead_arcs()
        for link in self._survey.sightings:
            if self._survey.sites[link.target].role == "prefix":
                continue
            if link.medium == "tunnel":
                dropped["tunnel", ""].append(link)
            elif link.source == link.target:
                dropped["link", " from a node to itself"].append(link)
            elif link.source not in routers or link.target not in routers:
                dropped["link", " to a dropped node"].append(link)
            elif not link.active and not self._reading.keep_inactive:
                dropped["link", " not in service (--keep-inactive keeps them)"].append(link)
            elif link.quality == 0 or (link.target, link.source) in dead_arcs:
                dropped["link", " reported as broken, or with a quality of 0"].append(link)
            else:
                working.append(link)
        joined = {frozenset((link.source, link.target)) for link in working}
        for (noun, detail), links in dropped.items():
            lost = [link for link in links if frozenset((link.source, link.target)) not in joined]
            self._note("dropped", noun, detail, self._link_names(lost))
        return working

    def _dead_arcs(self) -> set[tuple[str, str]]:
        """Directions with no working entry. The way back is then useless too, as nothing is acknowledged."""
        links = self._survey.sightings if self._survey.directed else []
        arcs = {(link.source, link.target) for link in links}
        return arcs - {(link.source, link.target) for link in links if link.quality != 0}

    def _best_of_each_link(self, links: list[Sighting]) -> list[Sighting]:
        """Entries for one pair are different links if their channels or radios differ."""
        _mark_radios_beside_cables(links)

        def key(link: Sighting) -> tuple[Any, ...]:
            ends = [
                (link.source, link.properties.get("source_radio")),
                (link.target, link.properties.get("target_radio")),
            ]
            is_turned = not self._survey.directed and link.source > link.target
            return channel_of(link.properties.get("channel")), *(ends[::-1] if is_turned else ends)

        entries: dict[tuple[Any, ...], list[Sighting]] = defaultdict(list)
        for link in links:
            entries[key(link)].append(link)
        listed = Counter(map(key, self._survey.sightings))
        merged = [group[0] for ends, group in entries.items() if listed[ends] > 1]
        self._note("kept the best of several entries for", "link", "", self._link_names(merged))
        return [
            max(group, key=lambda link: (self._capacity(link), -_cost(link))) for group in entries.values()
        ]

    def _capacity(self, link: Sighting) -> float:
        if (given := link.properties.get("capacity_mbps")) is not None:
            return float(given)
        if not self._survey.estimates_rates:
            return math.inf
        rate_mbps = link.rate_mbps or self._reading.capacity_mbps
        if rate_mbps is None:
            rate_mbps = self._survey.assumed_rates_mbps[link.medium]
        usable_mbps = round(rate_mbps * link.relative_rate * (link.quality or 1.0), 3)
        return max(usable_mbps, min(rate_mbps, LEAST_CAPACITY_MBPS))

    def _links(self, links: list[Sighting]) -> list[dict[str, Any]]:
        documents = []
        for link in links:
            derived: dict[str, Any] = {}
            if self._survey.estimates_rates:
                derived = {"capacity_mbps": self._capacity(link), "medium": link.medium}
            elif link.medium == "other":
                derived = {"medium": link.medium}
            if link.quality is not None:
                derived["loss"] = round(1 - math.sqrt(link.quality), 4)
            ends = {"source": link.source, "target": link.target}
            documents.append(ends | {"cost": _cost(link), "properties": derived | link.properties})
        if self._survey.estimates_rates:
            self._note_rates([link for link in links if "capacity_mbps" not in link.properties])
        return documents

    def _note_rates(self, links: list[Sighting]) -> None:
        if measured := self._link_names([link for link in links if link.rate_mbps]):
            self.notes.append(
                f"assumed half of the reported bit rate is usable on {counted(len(measured), 'link')}"
            )
        guessed = [link for link in links if not link.rate_mbps]
        if not guessed:
            return
        media = sorted({link.medium for link in guessed}, reverse=True)
        rates = " and ".join(
            f"{figure(self._survey.assumed_rates_mbps[medium])} Mbit/s for {medium} links" for medium in media
        )
        if self._reading.capacity_mbps is not None:
            rates = f"{figure(self._reading.capacity_mbps)} Mbit/s"
        scaled = ", times each link's quality" if any(link.quality for link in guessed) else ""
        count = counted(len(self._link_names(guessed)), "link")
        self.notes.append(f"assumed the capacity of {count}: {rates}{scaled} (--capacity-mbps sets the rate)")

    def _nodes(self, routers: list[Site]) -> list[dict[str, Any]]:
        documents, misplaced, by_clients = [], [], 0
        for site in routers:
            derived: dict[str, Any] = {}
            if site.lat_lng and (location := _location(*site.lat_lng)):
                derived["location"] = location
            elif site.lat_lng:
                misplaced.append(self._name(site.id))
            if site.clients is not None and self._reading.demand_mbps is None:
                derived["demand_mbps"] = ASSUMED_DEMAND_MBPS * (1 + site.clients)
                by_clients += 1
            document: dict[str, Any] = {"id": site.id, "properties": derived | site.properties}
            if site.label and site.label != site.id:
                document["label"] = site.label
            if site.aliases:
                document["local_addresses"] = list(dict.fromkeys(site.aliases))
            documents.append(document)
        self._note("dropped", "missing or impossible position", "", misplaced)
        if by_clients:
            self.notes.append(
                f"assumed the demand of {counted(by_clients, 'router')}: {ASSUMED_DEMAND_MBPS} Mbit/s, "
                "and as much again for each client (--demand-mbps sets one for all)"
            )
        return documents


def _mark_radios_beside_cables(links: list[Sighting]) -> None:
    """Name the radio where one end lists both. Two ends that disagree on the medium describe one link."""
    cables = {(link.source, link.target) for link in links if link.medium == "other"}
    unmarked = [
        link for link in links if link.medium == "radio" and not link.properties.keys() & _RADIO_MARKS
    ]
    pairs = {
        frozenset((link.source, link.target)) for link in unmarked if (link.source, link.target) in cables
    }
    for link in unmarked:
        if frozenset((link.source, link.target)) in pairs:
            link.properties |= {"source_radio": "radio", "target_radio": "radio"}


def _cost(link: Sighting) -> float:
    if link.cost is not None:
        return link.cost
    return round(1 / link.quality, 4) if link.quality else 1.0


def _location(lat: Any, lng: Any) -> Location | None:
    """Owners type these in. 0, 0 is what firmware reports when they have not."""
    try:
        location = Location(lat=lat, lng=lng)
    except ValidationError:
        return None
    return location if location.lat or location.lng else None
