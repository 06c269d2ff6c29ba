"""What a file says of a mesh, before any of it is judged."""

import math
import unicodedata
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

Medium = Literal["radio", "other", "tunnel"]
Name = Annotated[str, Field(min_length=1)]
Quality = Annotated[float, Field(ge=0, le=1)]

# Headers, acknowledgements and back-off take about half of a radio's bit rate.
USABLE_SHARE = 0.5


class Foreign(BaseModel):
    """The part of another tool's record that matters here."""

    model_config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True, str_strip_whitespace=True)


@dataclass
class Site:
    """A router, or something that the file lists as if it were one."""

    id: str
    label: str | None = None
    aliases: list[str] = field(default_factory=list)
    role: Literal["router", "server", "prefix", "outside"] = "router"
    active: bool = True
    has_uplink: bool = False
    clients: int | None = None
    lat_lng: tuple[Any, Any] | None = None
    properties: dict[str, Any] = field(default_factory=dict)
    """Those of our own network file."""


@dataclass
class Sighting:
    """One entry for a link. A link can have several: one from each end, and one for each radio."""

    source: str
    target: str
    medium: Medium = "radio"
    quality: float | None = None
    """The share of packets that cross and are acknowledged, which is 1 / ETX."""
    rate_mbps: float | None = None
    """The usable rate before loss."""
    relative_rate: float = 1.0
    cost: float | None = None
    active: bool = True
    properties: dict[str, Any] = field(default_factory=dict)


@dataclass
class Survey:
    label: str | None = None
    metric: str | None = "etx"
    directed: bool = False
    """Entries for the two directions of a link each describe their own."""
    estimates_rates: bool = True
    """A missing capacity is unknown, rather than unlimited."""
    assumed_rates_mbps: dict[Medium, float] = field(default_factory=lambda: {"radio": 30.0, "other": 100.0})
    """Usable rates of a link without loss, for sources that know only qualities."""
    settings: dict[str, Any] = field(default_factory=dict)
    """The `properties` of our own network file."""
    sites: dict[str, Site] = field(default_factory=dict)
    sightings: list[Sighting] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    repeated: list[str] = field(default_factory=list)
    respelt: dict[str, str] = field(default_factory=dict)
    _owners: dict[str, str | None] = field(default_factory=dict)

    def add(self, site: Site) -> None:
        """Of two reports of one site the first stands, with the addresses of both."""
        site.id, site.label = _composed(site.id), site.label and _composed(site.label)
        if first := self.sites.get(site.id):
            self.repeated.append(site.id)
            first.aliases += site.aliases
        else:
            self.sites[site.id] = site
        for name in (site.id, *site.aliases):
            key = loosely(name)
            # A name that two sites claim, such as an anycast address, identifies neither.
            self._owners[key] = site.id if self._owners.get(key, site.id) == site.id else None

    def find(self, name: str) -> Site | None:
        """The site with this id or address."""
        name = _composed(name)
        if name in self.sites:
            return self.sites[name]
        owner = self._owners.get(loosely(name))
        if owner is not None and loosely(owner) == loosely(name):
            self.respelt[name] = owner
        return None if owner is None else self.sites[owner]

    def add_servers_behind_tunnels(self) -> None:
        """What only tunnels name is somewhere on the Internet, and no router of this mesh."""
        meshing = {link.target for link in self.sightings if link.medium != "tunnel"}
        for link in self.sightings:
            if link.target not in meshing and not self.find(link.target):
                self.add(Site(link.target, role="server"))


def _composed(name: str) -> str:
    """macOS stores an accent apart from its letter, and keyboards type them as one."""
    return unicodedata.normalize("NFC", name)


def loosely(name: str) -> str:
    """A name as typing or a spreadsheet may leave it: in any case, and a number with or without its zeros."""
    folded = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    whole = folded.removesuffix(".0")
    return whole.lstrip("0") or "0" if whole.isdecimal() else folded


def both_ways(forward: float | None, back: float | None) -> float | None:
    """A link's quality from its two directions'. One that is not reported is taken to be like the other."""
    known = [quality for quality in (forward, back) if quality is not None]
    return math.prod(known) ** (2 / len(known)) if known else None


def batman_quality(forward: float | None, back: float | None) -> float | None:
    """Maps write 0 for an end that did not report. The other end's TQ already proves both directions."""
    return both_ways(forward or None, back or None) if forward or back else both_ways(forward, back)
