"""Warnings about the fields of a file that have no effect on a plan, or a drastic one."""

from collections.abc import Collection, Iterator, Sequence

from pydantic import BaseModel

from fairmesh.network.model import Network
from fairmesh.network.names import router_names
from fairmesh.network.radio.description import radio_of
from fairmesh.text import counted, some_of

MEDIUM_FIELDS = ("channel", "source_radio", "target_radio", "directional")
_ANTENNA_FIELDS = ("mast_m", "antenna_gain_dbi")


def ignored_fields(planner: str, fields: Collection[str], network: Network) -> list[str]:
    """One warning that names those of the fields that some node or link sets, or none."""
    if len({link.medium for link in network.links}) == 1 and radio_of(network):
        # That is how derived links are written out, and their interference comes from the radio.
        fields = [field for field in fields if field not in MEDIUM_FIELDS]
    found = [
        *_counts(fields, [node.properties for node in network.nodes], "node"),
        *_counts(fields, [link.properties for link in network.links], "link"),
    ]
    return [f"{planner} ignores {', '.join(found)}"] if found else []


def unused_antennas(network: Network) -> list[str]:
    found = list(_counts(_ANTENNA_FIELDS, [node.properties for node in network.nodes], "node"))
    if not found or radio_of(network):
        return []
    return [f"{', '.join(found)} count only with a radio description: --radio gives one"]


def _counts(fields: Collection[str], entries: Sequence[BaseModel], noun: str) -> Iterator[str]:
    known = type(entries[0]).model_fields if entries else {}
    for field in fields:
        if field in known and (count := sum(getattr(e, field) != known[field].default for e in entries)):
            yield f"{field} (set on {counted(count, noun)})"


def dead_links(network: Network) -> list[str]:
    if not (dead := [link for link in network.links if link.properties.is_dead]):
        return []
    names = router_names(network)
    ends = [f"{names[link.source]} to {names[link.target]}" for link in dead]
    return [f"nothing is routed over {counted(len(dead), 'link')} with a loss of 1: {some_of(ends)}"]


def unused_routes(planner: str, network: Network, has_paths: bool = False) -> list[str]:
    """For a planner that could follow the file's routes, and was not asked to."""
    if not (has_paths or network.properties.get("routes")):
        return []
    return [f"{planner} ignores the routes in the file: --routes given schedules those"]
