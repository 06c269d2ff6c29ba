"""Finding, showing, recording and reverting changes of the configuration."""

import json
import os
from collections.abc import Iterator
from pathlib import Path

from fairmesh_agent.errors import AgentError
from fairmesh_setup.uci import Changes, Settings, Value, packages_of, section_of, words

FORMAT_VERSION = 1


def difference(before: Settings, after: Settings) -> Changes:
    pairs = {address: (before.get(address), after.get(address)) for address in after | before}
    return {address: (old, new) for address, (old, new) in pairs.items() if old != new}


def reverted(settings: Settings, changes: Changes) -> Settings:
    """What someone has set since then stays, if need be without its section."""
    undone = {address: old for address, (old, new) in changes.items() if settings.get(address) == new}
    return {address: value for address, value in (settings | undone).items() if value is not None}


def without_orphans(settings: Settings) -> Settings:
    return {address: value for address, value in settings.items() if section_of(address) in settings}


def describe(changes: Changes) -> Iterator[str]:
    """By file: a line for each section that comes or goes, and for each other option."""
    for package in packages_of(changes):
        yield f"/etc/config/{package}"
        for address, (before, after) in changes.items():
            if not address.startswith(f"{package}."):
                continue
            name = address.partition(".")[2]
            if address == section_of(address):
                options = [
                    f"{option.rpartition('.')[2]}={_shown(option, new or old)}"
                    for option, (old, new) in changes.items()
                    if option.startswith(f"{address}.")
                ]
                yield f"  {'+' if after else '-'} {after or before} {name}: {', '.join(options)}"
            elif section_of(address) not in changes:
                yield f"  ~ {name}: {_shown(address, before)} -> {_shown(address, after)}"


def _shown(address: str, value: Value | None) -> str:
    if value is None:
        return "(none)"
    return "(hidden)" if address.endswith(".key") else " ".join(words(value))


def load_record(path: Path) -> Changes:
    try:
        record = json.loads(path.read_text())
        if record["format_version"] > FORMAT_VERSION:
            raise AgentError(f"{path} was written by a later release of fairmesh; upgrade this one")
        return {address: (before, after) for address, (before, after) in record["changes"].items()}
    except FileNotFoundError:
        return {}
    except (ValueError, LookupError, TypeError, AttributeError):
        raise AgentError(f"{path}, the record for --undo, is damaged; move it away to go on") from None


def save_record(path: Path, changes: Changes) -> None:
    """Privately, since it holds the radio's key."""
    draft = path.with_suffix(".new")
    with open(draft, "w", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        json.dump({"format_version": FORMAT_VERSION, "changes": changes}, file, indent=1)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
