"""Each router's part of a roll-out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from fairmesh_agent.control.messages import Instructions, Radio


@dataclass(frozen=True)
class Assignment:
    instructions: Instructions = field(default_factory=Instructions)
    needs_gateway: str | None = None
    """The gateway that its planned path ends at. Until that has an uplink, the router balances by itself."""

    @property
    def placement(self) -> dict[str, Any]:
        """What a relays plan sets. It stays when a plan of another kind is applied, and the reverse."""
        radio = self.instructions.radio
        return {"role": radio.role, "channel": radio.channel, "station": radio.station}

    @property
    def meanwhile(self) -> Instructions:
        return Instructions(radio=Radio(**self.placement))

    def placed_as(self, other: "Assignment") -> "Assignment":
        radio = replace(self.instructions.radio, **other.placement)
        return replace(self, instructions=replace(self.instructions, radio=radio))


LEFT_ALONE = Assignment()


def merged(
    old: Mapping[str, Assignment], new: Mapping[str, Assignment], planner: str
) -> dict[str, Assignment]:
    routing, placement = (old, new) if planner == "relays" else (new, old)
    both = {
        router: routing.get(router, LEFT_ALONE).placed_as(placement.get(router, LEFT_ALONE))
        for router in sorted({*old, *new})
    }
    return {router: assignment for router, assignment in both.items() if assignment != LEFT_ALONE}
