"""From what the operator gave to sites that a design can serve."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fairmesh.design.settings import design_settings
from fairmesh.design.sites import Sites
from fairmesh.errors import InputError
from fairmesh.network.model import Network
from fairmesh.network.parts import unplaced, without
from fairmesh.network.radio.description import DEFAULT_PRESET, radio_of
from fairmesh.network.radio.elevation import read_terrain
from fairmesh.network.radio.links import with_radio
from fairmesh.planners import forest
from fairmesh.planners.common.run import Run
from fairmesh.planners.skipping import NO_POSITION, Skipped
from fairmesh.text import counted

MOST_SITES = 2000
_OUT_OF_REACH = "out of reach of every gateway and backhaul_site"


def prepare(
    given: Network,
    description: str | Mapping[str, Any] | None,
    terrain_file: str | Path | None,
    overrides: Mapping[str, Any],
    skip_unreachable: bool,
    run: Run,
) -> tuple[Sites, list[str]]:
    """The sites, and the ids of those that are left out. Their network records the radio and the settings."""
    if not 0 < len(given.nodes) <= MOST_SITES:
        raise InputError(f"a design takes 1 to {MOST_SITES:,} sites, and there are {len(given.nodes):,}")
    settings = design_settings(given, overrides)
    forest.PLANNER.settings(given)  # its faults should not wait for the last step
    network = with_radio(given, description)
    if not radio_of(network):
        network = with_radio(network, DEFAULT_PRESET)
    radio = radio_of(network)
    assert radio
    if network.links:
        run.warn(f"dropped {counted(len(network.links), 'link')}: a design makes its own from the positions")
    properties = network.properties | {"design": settings.model_dump(mode="json", exclude_none=True)}
    network = network.model_copy(update={"links": [], "properties": properties})

    def leave_out(causes: dict[str, str]) -> Network:
        skipped = Skipped(given, causes)
        if len(causes) == len(given.nodes):
            raise InputError(f"there is no site to design for: {'; '.join(skipped.phrases)}")
        if causes and not skip_unreachable:
            raise InputError(f"not every site can be served. {skipped.hint}")
        return without(network, causes)

    def sites_of(rest: Network) -> tuple[Sites, list[str]]:
        terrain, notes = read_terrain(terrain_file, rest) if terrain_file else (None, [])
        return Sites(rest, radio, settings, terrain), notes

    causes = dict.fromkeys(unplaced(network), NO_POSITION)
    sites, notes = sites_of(leave_out(causes))
    if len(stranded := np.flatnonzero(~sites.within_reach(sites.wired | sites.may_wire))):
        causes |= {sites.ids[site]: _OUT_OF_REACH for site in stranded}
        sites, notes = sites_of(leave_out(causes))
    for warning in (*Skipped(given, causes).warnings, *notes):
        run.warn(warning)
    return sites, list(causes)
