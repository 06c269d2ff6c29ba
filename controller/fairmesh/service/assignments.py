"""Each router's part of a roll-out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

from fairmesh_agent.control.messages import Instructions, Radio

RADIO_PLANNERS = {"relays": ("role", "channel", "station"), "channels": ("channels",)}
"""What each sets of a radio. They set no routes, and their plans stay when one of another kind is applied."""


@dataclass(frozen=True)
class Assignment:
    instructions: Instructions = field(default_factory=Instructions)
    needs_gateway: str | None = None
    """The gateway that its planned path ends at. Until that has an uplink, the router balances by itself."""

    @property
    def placement(self) -> dict[str, Any]:
        """What plans of the `RADIO_PLANNERS` set."""
        return {name: getattr(self.instructions.radio, name) for name in chain(*RADIO_PLANNERS.values())}

    @property
    def meanwhile(self) -> Instructions:
        return Instructions(radio=Radio(**self.placement))

    def placed_as(self, other: "Assignment", names: Iterable[str]) -> "Assignment":
        radio = replace(self.instructions.radio, **{name: other.placement[name] for name in names})
        return replace(self, instructions=replace(self.instructions, radio=radio))


LEFT_ALONE = Assignment()


def replaces(planner: str, other: str) -> bool:
    """Whether a plan of the first ends one of the second."""
    return planner == other or not {planner, other} & RADIO_PLANNERS.keys()


def merged(
    old: Mapping[str, Assignment], new: Mapping[str, Assignment], planner: str
) -> dict[str, Assignment]:
    routing, placement = (old, new) if planner in RADIO_PLANNERS else (new, old)
    names = RADIO_PLANNERS.get(planner, LEFT_ALONE.placement)
    both = {
        router: routing.get(router, LEFT_ALONE).placed_as(placement.get(router, LEFT_ALONE), names)
        for router in sorted({*old, *new})
    }
    return {router: assignment for router, assignment in both.items() if assignment != LEFT_ALONE}
