"""Scenario files: what happens to a mesh, and when. The simulator and the lab play the same ones."""

from pathlib import Path
from typing import Literal, Protocol, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from fairmesh.errors import InputError, did_you_mean
from fairmesh.network import Network
from fairmesh.network.model import Amount, NodeId, Positive
from fairmesh.network.reading import errors_in, parse_json, read_text
from fairmesh.network.validation import validated

LinkFault = Literal["silent", "carrier", "one-way", "unicast"]
LONGEST_S = 7 * 24 * 3600.0


class Stage(Protocol):
    """A mesh that events can happen to."""

    def set_demand(self, name: str, demand_mbps: float, /) -> None: ...
    def cut_link(self, a: str, b: str, how: LinkFault, /) -> None: ...
    def restore_link(self, a: str, b: str, /) -> None: ...
    def cut_router(self, name: str, /) -> None: ...
    def restore_router(self, name: str, /) -> None: ...
    def cut_uplink(self, gateway: str, /) -> None: ...
    def restore_uplink(self, gateway: str, /) -> None: ...


class Event(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    at_s: Amount
    do: Literal["demand", "cut", "restore"]
    router: NodeId | None = None
    uplink: NodeId | None = None
    link: tuple[NodeId, NodeId] | None = None
    demand_mbps: Amount | None = None
    how: LinkFault | None = None

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        if sum(target is not None for target in (self.router, self.uplink, self.link)) != 1:
            raise ValueError("name exactly one of router, uplink and link")
        if (self.do == "demand") != (self.demand_mbps is not None) or (
            self.do == "demand" and not self.router
        ):
            raise ValueError('"do": "demand" goes with router and demand_mbps, and nothing else does')
        if self.how and not (self.do == "cut" and self.link):
            raise ValueError("how goes only with cutting a link")
        return self

    @property
    def title(self) -> str:
        if self.do == "demand":
            return f"{self.router} wants {self.demand_mbps:g} Mbit/s"
        target = (
            "–".join(self.link) if self.link else f"uplink of {self.uplink}" if self.uplink else self.router
        )
        return f"{self.do} {target}"

    def play(self, stage: Stage) -> None:
        cut = self.do == "cut"
        if self.router and self.demand_mbps is not None:
            stage.set_demand(self.router, self.demand_mbps)
        elif self.router:
            (stage.cut_router if cut else stage.restore_router)(self.router)
        elif self.uplink:
            (stage.cut_uplink if cut else stage.restore_uplink)(self.uplink)
        elif self.link and cut:
            stage.cut_link(*self.link, self.how or "silent")
        elif self.link:
            stage.restore_link(*self.link)


class Scenario(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    format_version: Literal[1] = 1
    label: str | None = None
    duration_s: Positive = Field(le=LONGEST_S)
    measured_demand: bool = True
    """Whether agents must find out their demand from traffic, or are told it."""
    events: list[Event] = []

    def in_order(self) -> list[Event]:
        return sorted(self.events, key=lambda event: event.at_s)

    def check_against(self, network: Network) -> None:
        nodes, arcs = network.nodes_by_id(), network.arcs()
        for index, event in enumerate(self.events):
            place = f"events[{index}]"
            for name in event.link or (event.router or event.uplink,):
                if name not in nodes:
                    raise InputError(f"{place}: unknown router {name!r}{did_you_mean(name or '', nodes)}")
            if event.link and event.link not in arcs:
                raise InputError(f"{place}: no link joins {event.link[0]!r} and {event.link[1]!r}")
            if event.uplink and not nodes[event.uplink].gateway:
                raise InputError(f"{place}: {event.uplink!r} is no gateway, so it has no uplink")
            if event.at_s > self.duration_s:
                raise InputError(f"{place}: at_s is {event.at_s:g}, after the end at {self.duration_s:g}")


def load_scenario(path: Path, network: Network) -> Scenario:
    with errors_in(path):
        scenario = validated(Scenario, parse_json(read_text(path)))
        scenario.check_against(network)
    return scenario
