"""AREDN's sysinfo.json, in which one router describes itself and its links, and lists of those."""

import re
from statistics import fmean
from typing import Any

from pydantic import AliasChoices, AliasPath, Field, RootModel, field_validator

from fairmesh.network.importers.costs import BROKEN_ETX
from fairmesh.network.importers.survey import (
    USABLE_SHARE,
    Foreign,
    Name,
    Quality,
    Sighting,
    Site,
    Survey,
    both_ways,
)
from fairmesh.network.importers.vocabulary import medium_of_interface, medium_of_kind
from fairmesh.network.validation import Entries, validated
from fairmesh.text import counted

# A router has a name in DNS for each of its interfaces.
_DNS_PARTS = re.compile(r"^\.?((dtdlink|mid\d+|xlink\d+|lan)\.)?|\.local\.mesh$", re.IGNORECASE)


class _Link(Foreign):
    hostname: str | None = None
    kind: str | None = Field(default=None, alias="linkType")
    interface: str | None = Field(default=None, validation_alias=AliasChoices("olsrInterface", "interface"))
    forward: Quality | None = Field(default=None, alias="linkQuality")
    back: Quality | None = Field(default=None, alias="neighborLinkQuality")
    cost: float | None = Field(default=None, ge=0, alias="linkCost")
    tx_mbps: float | None = Field(default=None, ge=0, alias="tx_rate")
    rx_mbps: float | None = Field(default=None, ge=0, alias="rx_rate")
    expected_mbps: float | None = Field(default=None, ge=0, alias="expected_throughput")


class _Interface(Foreign):
    ip: str | None = None


class Sysinfo(Foreign):
    node: Name
    lat: Any = None
    lon: Any = None
    is_gateway: bool | None = Field(default=None, validation_alias=AliasPath("node_details", "mesh_gateway"))
    channel: str | None = Field(
        default=None, validation_alias=AliasChoices(AliasPath("meshrf", "channel"), "channel")
    )
    interfaces: Entries[_Interface] = Field(default_factory=list)
    link_info: dict[Name, _Link] | None = None

    @field_validator("link_info", "is_gateway", mode="before")
    @classmethod
    def _none_if_empty(cls, value: object) -> object:
        """Lua writes an empty table as a list, and an unset option as ""."""
        return None if value in ([], "") else value


def sysinfos_in(document: Any) -> list[Any]:
    """One router's own, a list, or MeshInfo's collection."""
    if isinstance(document, dict) and isinstance(document.get("nodeInfo"), list):
        return [entry.get("data") if isinstance(entry, dict) else entry for entry in document["nodeInfo"]]
    return document if isinstance(document, list) else [document]


def parse_sysinfo(document: Any) -> list[Sysinfo]:
    if (found := sysinfos_in(document)) and found[0] is document:
        return [validated(Sysinfo, document)]
    return validated(RootModel[Entries[Sysinfo]], found).root


def read_aredn(files: list[list[Sysinfo]]) -> Survey:
    routers = [router for file in files for router in file]
    survey = Survey(directed=True)
    for router in routers:
        addresses = [each.ip for each in router.interfaces if each.ip and each.ip != "none"]
        site = Site(router.node, aliases=addresses, has_uplink=bool(router.is_gateway))
        site.lat_lng = (router.lat, router.lon) if router.lat or router.lon else None
        survey.add(site)
    for router in routers:
        for address, link in (router.link_info or {}).items():
            # Some releases append further lines of their name server's answer.
            name = _DNS_PARTS.sub("", (link.hostname or "").partition("\n")[0]) or address
            far = survey.find(name) or survey.find(address)
            survey.sightings.append(_sighting(router, far.id if far else name, link))
    survey.add_servers_behind_tunnels()
    if silent := sum(router.link_info is None for router in routers):
        survey.notes.append(
            f"{counted(silent, 'router lists', 'routers list')} no links: ask for ?link_info=1"
        )
    if measured := sum("capacity_mbps" in link.properties for link in survey.sightings):
        survey.notes.append(
            f"took the radio's expected throughput as the capacity of {counted(measured, 'link')}"
        )
    return survey


def _sighting(router: Sysinfo, far: str, link: _Link) -> Sighting:
    medium = medium_of_kind(link.kind) or medium_of_interface(link.interface or "") or "radio"
    is_broken = link.cost is not None and link.cost >= BROKEN_ETX
    sighting = Sighting(router.node, far, medium, 0.0 if is_broken else both_ways(link.forward, link.back))
    if medium == "radio":
        # An idle link reports the rate of its beacons.
        rates_mbps = [rate for rate in (link.tx_mbps, link.rx_mbps) if rate and rate > 1]
        sighting.rate_mbps = USABLE_SHARE * fmean(rates_mbps) if rates_mbps else None
        if link.expected_mbps:
            sighting.properties["capacity_mbps"] = link.expected_mbps
        if router.channel:
            sighting.properties["channel"] = router.channel
    return sighting
