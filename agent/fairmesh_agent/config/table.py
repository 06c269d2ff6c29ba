"""Reading a TOML table so that every complaint names the key, and no key goes unread."""

import codecs
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from fairmesh_agent.errors import ConfigError

Parser = Callable[[Any], Any]
"""Turns a TOML value into ours, or raises ValueError with the words that follow the key's name."""

MAX_FILE_BYTES = 1 << 20


def read_text(path: Path) -> str:
    """The text of a file, in UTF-8 or in what its byte-order mark says."""
    with path.open("rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise ConfigError("the file is larger than 1 MiB")
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        return re.sub(r"\r\n?", "\n", data.decode(encoding))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"line {line} is not UTF-8 text; save the file as UTF-8") from None


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except OSError as error:
        raise ConfigError(f"cannot be read: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"not valid TOML: {error}") from None


def parse_table(
    table: Mapping[str, Any],
    parsers: Mapping[str, Parser],
    *,
    place: str = "",
    required: Collection[str] = (),
    top_level_keys: Collection[str] = (),
) -> dict[str, Any]:
    """The parsed values of the keys that are present."""
    at = f"{place}: " if place else ""
    for key in table:
        if key not in parsers:
            raise ConfigError(f"{at}unknown key {key!r}; {_hint(key, parsers, top_level_keys)}")
    values = {}
    for key, value in table.items():
        try:
            values[key] = parsers[key](value)
        except ValueError as error:
            raise ConfigError(f"{at}{key} {error}") from None
    for key in required:
        if key not in table:
            raise ConfigError(f"{at}{key} is missing")
    return values


def _hint(key: str, known: Collection[str], top_level_keys: Collection[str]) -> str:
    from difflib import get_close_matches  # a running agent should not carry it

    if key in top_level_keys:
        return "it belongs at the top of the file, above the first [table]"
    close = get_close_matches(key.lower(), known, n=1, cutoff=0.7)
    return f"did you mean {close[0]!r}?" if close else f"the keys here are {', '.join(known)}"
