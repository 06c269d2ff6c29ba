"""OpenWiFiMap's database view: each row is a router's last report of itself and its neighbours."""

import re
from statistics import fmean
from typing import Any

from pydantic import Field

from fairmesh.network.importers.survey import (
    USABLE_SHARE,
    Foreign,
    Medium,
    Name,
    Quality,
    Sighting,
    Site,
    Survey,
    both_ways,
)
from fairmesh.network.importers.vocabulary import medium_of_interface
from fairmesh.network.validation import Entries, validated

# Nothing but names tells a tunnel, or its server, from the mesh.
_SERVER_NAME = re.compile(r"bbb-?vpn|bbbdigger", re.IGNORECASE)


class _Olsr(Foreign):
    forward: Quality | None = Field(default=None, alias="linkQuality")
    back: Quality | None = Field(default=None, alias="neighborLinkQuality")


class _Wifi(Foreign):
    tx_kbps: float = Field(default=0, ge=0, alias="tx_rate")
    rx_kbps: float = Field(default=0, ge=0, alias="rx_rate")


class _Link(Foreign):
    id: Name
    ifname: str | None = None
    quality: Quality | None = None
    olsr_ipv4: _Olsr | None = None
    olsr_ipv6: _Olsr | None = None
    wifi: _Wifi | None = None


class _Report(Foreign):
    hostname: str | None = None
    mtime: str | None = None
    latlng: tuple[Any, Any] | None = None
    links: Entries[_Link] | None = None


class _Row(Foreign):
    id: Name
    value: _Report


class _View(Foreign):
    rows: Entries[_Row]


def read_openwifimap(document: Any) -> Survey:
    rows = validated(_View, document.get("JSON", document) if isinstance(document, dict) else document).rows
    survey = Survey()
    for row in rows:
        site = Site(row.id, row.value.hostname, lat_lng=row.value.latlng)
        site.role = "server" if _SERVER_NAME.search(row.id) else "router"
        survey.add(site)
        survey.sightings += [_sighting(row.id, link) for link in row.value.links or []]
    for link in survey.sightings:
        if not survey.find(link.target) and (link.medium == "tunnel" or _SERVER_NAME.search(link.target)):
            survey.add(Site(link.target, role="server"))
    days = sorted(row.value.mtime[:10] for row in rows if row.value.mtime)
    if days and days[0] != days[-1]:
        survey.notes.append(f"assumed that all reports still hold; they date from {days[0]} to {days[-1]}")
    return survey


def _sighting(reporter: str, link: _Link) -> Sighting:
    olsr = link.olsr_ipv4 or link.olsr_ipv6 or _Olsr()
    quality = both_ways(link.quality if olsr.forward is None else olsr.forward, olsr.back)
    rates_kbps = [rate for rate in (link.wifi.tx_kbps, link.wifi.rx_kbps) if rate] if link.wifi else []
    rate_mbps = USABLE_SHARE * fmean(rates_kbps) / 1000 if rates_kbps else None
    return Sighting(reporter, link.id, _medium(link), quality, rate_mbps)


def _medium(link: _Link) -> Medium:
    named = medium_of_interface(link.ifname or "") or "radio"
    return "radio" if link.wifi and named == "other" else named
