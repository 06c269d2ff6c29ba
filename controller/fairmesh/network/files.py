"""Reading and writing network files."""

import json
from functools import partial
from pathlib import Path

from pydantic import ValidationError

from fairmesh.errors import InputError, describe_invalid
from fairmesh.network.model import Network
from fairmesh.storage import write_whole


def load_network(path: str | Path) -> Network:
    try:
        return Network.model_validate_json(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    except ValidationError as error:
        raise InputError(f"{path}: {describe_invalid(error)}") from error


def save_network(network: Network, path: str | Path) -> None:
    write_whole(Path(path), network_text(network))


def network_text(network: Network) -> str:
    """JSON with one node or link a line, which reads and compares well."""
    dump = partial(json.dumps, ensure_ascii=False)
    entries = [
        f' "{key}": [\n' + ",\n".join(f"  {dump(item)}" for item in value) + "\n ]"
        if key in ("nodes", "links") and value
        else f" {dump(key)}: {dump(value)}"
        for key, value in network.to_document().items()
    ]
    return "{\n" + ",\n".join(entries) + "\n}\n"
