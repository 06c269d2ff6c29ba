"""The network file: a NetJSON NetworkGraph whose quantities carry their unit in their name."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, JsonValue, model_validator

from fairmesh.errors import did_you_mean

if TYPE_CHECKING:
    import networkx as nx

FORMAT_VERSION = 1
PLANNER_NAMES = ("forest", "channels", "backhaul", "relays", "slots", "deadlines")
# A stored file may hold another tool's key that resembles one of these, and must still open.
_LATER_KEYS = frozenset({"channel", "channels", "mast_m", "antenna_gain_dbi", "directional"})


def _id_as_text(value: object) -> object:
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


def _not_a_truth_value(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


NodeId = Annotated[str, BeforeValidator(_id_as_text), Field(min_length=1)]
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_not_a_truth_value)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_not_a_truth_value)]
Coordinate = Annotated[float, Field(allow_inf_nan=False)]
Channel = int | str


def channel_of(value: object) -> Channel | None:
    """36, 36.0 and "36" are one channel. What is neither a number nor a name is none."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return None
    text = str(value).strip()
    digits = text.removesuffix(".0")
    return int(digits) if digits.isdecimal() and len(digits) < 10 else text or None


@cache
def _misspelt(key: str, known: tuple[str, ...]) -> str | None:
    """The known key that `key` was probably meant to be: a typo, or the name without its unit."""
    lowered = key.lower()
    known = tuple(name for name in known if name not in _LATER_KEYS)
    unitless = [name for name in known if name in (f"{lowered}_mbps", f"{lowered}_m")]
    return next(iter(unitless or get_close_matches(lowered, known, n=1, cutoff=0.84)), None)


def _refuse_misspelt(keys: Iterable[str], known: tuple[str, ...]) -> None:
    for key in keys:
        if key not in known and (meant := _misspelt(key, known)):
            raise ValueError(f"unknown key {key!r} (did you mean {meant!r}?)")


class _Extensible(BaseModel):
    """Other tools' keys are kept, but one that looks like ours misspelt would silently change a result."""

    model_config = ConfigDict(extra="allow", frozen=True)

    @model_validator(mode="after")
    def _check_spelling(self) -> Self:
        if self.model_extra:
            _refuse_misspelt(self.model_extra, tuple(type(self).model_fields))
        return self


class Location(_Extensible):
    lat: float = Field(ge=-90, le=90)
    lng: float = Field(ge=-180, le=180)


class NodeProperties(_Extensible):
    x_m: Coordinate | None = None
    y_m: Coordinate | None = None
    location: Location | None = None
    demand_mbps: Amount = 1.0
    gateway: bool = False
    uplink_mbps: Amount | None = None
    install_cost: Amount = 1.0
    # Read by one planner each.
    backhaul_site: bool = True
    relay_mbps: Amount | None = None
    access_mbps: Amount | None = None
    relay_site: bool = True
    demand_up_mbps: Amount | None = None
    demand_down_mbps: Amount | None = None
    tx_power_mw: Positive | None = None
    noise_mw: Positive | None = None
    mast_m: Amount | None = None
    antenna_gain_dbi: Coordinate | None = None

    @model_validator(mode="after")
    def _check_position(self) -> Self:
        if (self.x_m is None) != (self.y_m is None):
            raise ValueError("a position needs both x_m and y_m")
        return self

    @property
    def total_demand_mbps(self) -> float:
        if self.demand_up_mbps is None and self.demand_down_mbps is None:
            return self.demand_mbps
        return (self.demand_up_mbps or 0.0) + (self.demand_down_mbps or 0.0)

    @property
    def uplink_limit_mbps(self) -> float:
        return math.inf if self.uplink_mbps is None else self.uplink_mbps


class Node(_Extensible):
    id: NodeId
    label: str | None = None
    properties: NodeProperties = NodeProperties()


@dataclass(frozen=True)
class Medium:
    """What tells the links between two routers apart, and so how a plan names one. A cable has none of it."""

    channel: Channel | None = None
    source_radio: str | None = None
    target_radio: str | None = None

    def reversed(self) -> "Medium":
        return Medium(self.channel, self.target_radio, self.source_radio)

    def __str__(self) -> str:
        words = [] if self.channel is None else [f"channel {self.channel}"]
        if self.source_radio or self.target_radio:
            words.append(f"radio {self.source_radio or '?'} to {self.target_radio or '?'}")
        return ", ".join(words) or "no radio"


class LinkProperties(_Extensible):
    capacity_mbps: Amount | None = None
    loss: float = Field(default=0.0, ge=0, le=1)
    source_radio: NodeId | None = None
    target_radio: NodeId | None = None
    channel: JsonValue = None
    """As the file has it. `Link.medium` has it in one spelling."""
    backbone_mbps: Amount | None = None
    local_mbps: Amount | None = None
    directional: bool = False

    @property
    def is_dead(self) -> bool:
        """Any lesser loss is already allowed for in the capacity."""
        return self.loss == 1

    @property
    def capacity_limit_mbps(self) -> float:
        if self.is_dead:
            return 0.0
        return math.inf if self.capacity_mbps is None else self.capacity_mbps


class Link(_Extensible):
    source: NodeId
    target: NodeId
    cost: Amount = 1.0
    properties: LinkProperties = LinkProperties()

    @property
    def medium(self) -> Medium:
        given = self.properties
        return Medium(channel_of(given.channel), given.source_radio, given.target_radio)

    def reversed(self) -> "Link":
        """The same link, seen from its other end."""
        new = old = self.properties
        if old.source_radio != old.target_radio:
            new = old.model_copy(update={"source_radio": old.target_radio, "target_radio": old.source_radio})
        return self.model_copy(update={"source": self.target, "target": self.source, "properties": new})


def link_on(links: Iterable[Link], medium: Medium | None) -> Link | None:
    """The one that a plan names among the links between two routers. If it names none, the first."""
    return next((link for link in links if medium is None or link.medium == medium), None)


def _both_ways(there: list[Link], back: list[Link]) -> list[tuple[Link, Link]]:
    """The two directions of each link, from the entries that lead either way between two routers."""
    if len(there) == 1 and not back:
        return [(there[0], there[0].reversed())]
    by_channel: dict[Channel | None, tuple[list[Link], list[Link]]] = defaultdict(lambda: ([], []))
    for way, entries in enumerate((there, back)):
        for link in entries:
            by_channel[link.medium.channel][way].append(link)
    links = []
    for forwards, backwards in by_channel.values():
        if len(forwards) == len(backwards) == 1:
            links.append((forwards[0], backwards[0]))
            continue
        unmatched = {link.medium.reversed(): link for link in backwards}
        links += [(link, unmatched.pop(link.medium, link.reversed())) for link in forwards]
        links += [(link.reversed(), link) for link in unmatched.values()]
    return sorted(links, key=_slowness)


def _slowness(directions: tuple[Link, Link]) -> tuple[float, bool, float]:
    rate_mbps = min(way.properties.capacity_limit_mbps for way in directions)
    return -rate_mbps, directions[0].medium != Medium(), directions[0].cost


class Network(_Extensible):
    """A mesh. It is immutable: `with_nodes` and `model_copy` make changed ones."""

    type: Literal["NetworkGraph"] = "NetworkGraph"
    protocol: str | None = "static"
    version: str | None = None
    metric: str | None = None
    label: str | None = None
    nodes: list[Node]
    links: list[Link] = []
    properties: dict[str, Any] = {}

    @model_validator(mode="after")
    def _check_format(self) -> Self:
        version = self.properties.get("format_version", FORMAT_VERSION)
        if version != FORMAT_VERSION:
            raise ValueError(f"properties.format_version is {version!r}; this release reads {FORMAT_VERSION}")
        _refuse_misspelt(self.properties, PLANNER_NAMES)
        return self

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        ids: set[str] = set()
        for index, node in enumerate(self.nodes):
            if node.id in ids:
                raise ValueError(f"nodes[{index}]: the id {node.id!r} is used twice")
            ids.add(node.id)
        listed: set[tuple[str, str, Medium]] = set()
        for index, link in enumerate(self.links):
            for end in (link.source, link.target):
                if end not in ids:
                    raise ValueError(f"links[{index}]: unknown node {end!r}{did_you_mean(end, ids)}")
            if link.source == link.target:
                raise ValueError(f"links[{index}]: {link.source!r} is linked to itself")
            if (entry := (link.source, link.target, link.medium)) in listed:
                raise ValueError(
                    f"links[{index}]: {link.source!r} to {link.target!r} is listed twice "
                    "(a second link between them needs another channel or other radios)"
                )
            listed.add(entry)
        return self

    @property
    def gateways(self) -> list[str]:
        return [node.id for node in self.nodes if node.properties.gateway]

    def nodes_by_id(self) -> dict[str, NodeProperties]:
        return {node.id: node.properties for node in self.nodes}

    def all_arcs(self) -> dict[tuple[str, str], list[Link]]:
        """Every link in both directions. One that is listed both ways keeps each direction's own figures.

        The links between two routers come fastest first, and in the same order from either end.
        """
        listed: dict[tuple[str, str], list[Link]] = {}
        for link in self.links:
            listed.setdefault((link.source, link.target), []).append(link)
        arcs, done = dict(listed), set()
        for (source, target), entries in listed.items():
            if (target, source) not in done:
                done.add((source, target))
                links = _both_ways(entries, listed.get((target, source), []))
                arcs[source, target] = [there for there, _ in links]
                arcs[target, source] = [back for _, back in links]
        return arcs

    def live_arcs(self) -> dict[tuple[str, str], list[Link]]:
        """`all_arcs` without the links that are dead either way."""
        arcs = self.all_arcs()
        if not any(link.properties.is_dead for link in self.links):
            return arcs
        live: dict[tuple[str, str], list[Link]] = {}
        for (source, target), links in arcs.items():
            for there, back in zip(links, arcs[target, source], strict=True):
                if not (there.properties.is_dead or back.properties.is_dead):
                    live.setdefault((source, target), []).append(there)
        return live

    def arcs(self) -> dict[tuple[str, str], Link]:
        """For each router and neighbour, the first of their links in `all_arcs`."""
        return {ends: links[0] for ends, links in self.all_arcs().items()}

    def graph(self) -> "nx.DiGraph":
        """A networkx view, with the properties that are set as attributes of nodes and arcs."""
        import networkx as nx  # a third of a second that most commands need not pay

        graph = nx.DiGraph(name=self.label or "")
        graph.add_nodes_from((node.id, node.properties.model_dump(exclude_none=True)) for node in self.nodes)
        graph.add_edges_from(
            (source, target, {**link.properties.model_dump(exclude_none=True), "cost": link.cost})
            for (source, target), link in self.arcs().items()
        )
        return graph

    def with_nodes(self, changes: dict[str, dict[str, Any]]) -> "Network":
        """A copy in which the named nodes have some properties replaced."""
        nodes = [
            node.model_copy(update={"properties": node.properties.model_copy(update=changes[node.id])})
            if node.id in changes
            else node
            for node in self.nodes
        ]
        return self.model_copy(update={"nodes": nodes})

    def to_document(self) -> dict[str, Any]:
        """The JSON object to store: what was given, NetJSON's required keys, and the format's version."""
        given = self.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        header = {key: getattr(self, key) for key in ("type", "protocol", "version", "metric")}
        listed = zip(given.get("links", []), self.links, strict=True)
        links = [entry | {"cost": link.cost} for entry, link in listed]
        properties = {"format_version": FORMAT_VERSION, **self.properties}
        return header | given | {"links": links, "properties": properties}
