"""What to show of a result, apart from how. All text is plain: the terminal and HTML renderers escape it."""

from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[str]
    rows: list[list[str]]
    """The most telling first: the terminal shows only the head of a long table."""
    unrolled: bool = False
    """A page shows it at its full length, not in a box that scrolls."""


@dataclass(frozen=True)
class Bar:
    label: str
    value: float
    limit: float | None = None
    group: str | None = None


@dataclass(frozen=True)
class BarChart:
    title: str
    unit: str
    bars: list[Bar]


Role = Literal["router", "gateway", "new gateway", "relay", "unreachable"]


@dataclass(frozen=True)
class MapNode:
    role: Role = "router"
    group: str | None = None
    """Nodes of one group, such as a tree or a channel, share a colour."""
    note: str = ""


@dataclass(frozen=True)
class MapLink:
    source: str
    target: str
    utilisation: float | None = None
    bottleneck: bool = False
    dashed: bool = False
    note: str = ""
    group: str | None = None
    """Such as a channel. It gives the link its colour, and leaves only the width to the utilisation."""


@dataclass(frozen=True)
class Window:
    row: str
    first_slot: int
    slots: int
    group: str | None = None
    note: str = ""


@dataclass(frozen=True)
class Timeline:
    title: str
    frame_slots: int
    windows: list[Window]


@dataclass(frozen=True)
class SideView:
    """A link over the ground, point by point from its source."""

    title: str
    source: str
    target: str
    along_m: list[float]
    ground_m: list[float]
    ray_m: list[float]
    room_m: list[float]
    """What must stay free around the ray."""


@dataclass(frozen=True)
class CloseUp:
    """A map of these nodes alone."""

    title: str
    nodes: list[str]


@dataclass(frozen=True)
class View:
    """Status, gap, time, warnings and the bound against time come from the plan, so a view omits them."""

    headline: str
    objective_name: str
    objective_unit: str = ""
    absolute_gap: bool = False
    """State the gap in the objective's unit, because a percentage of it would mean nothing."""
    facts: list[tuple[str, str]] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    charts: list[BarChart] = field(default_factory=list)
    nodes: dict[str, MapNode] = field(default_factory=dict)
    links: list[MapLink] = field(default_factory=list)
    """The links in use. The network's other links are drawn faintly."""
    dashed_meaning: str = ""
    """For the map's legend."""
    timeline: Timeline | None = None
    close_ups: list[CloseUp] = field(default_factory=list)
    side_views: list[SideView] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    """Warnings, for a result that is no plan."""
