"""Telling the operator which of a file's fields a planner does not read."""

from collections.abc import Collection, Iterator, Sequence

from pydantic import BaseModel

from fairmesh.network.model import Network
from fairmesh.text import counted


def ignored_fields(planner: str, fields: Collection[str], network: Network) -> list[str]:
    """One warning that names those of the fields that some node or link sets, or none."""
    found = [
        *_counts(fields, [node.properties for node in network.nodes], "node"),
        *_counts(fields, [link.properties for link in network.links], "link"),
    ]
    return [f"{planner} ignores {', '.join(found)}"] if found else []


def _counts(fields: Collection[str], entries: Sequence[BaseModel], noun: str) -> Iterator[str]:
    known = type(entries[0]).model_fields if entries else {}
    for field in fields:
        if field in known and (count := sum(getattr(e, field) != known[field].default for e in entries)):
            yield f"{field} (set on {counted(count, noun)})"
