"""Reading and writing network files."""

import json
from pathlib import Path

from pydantic import ValidationError

from fairmesh.errors import InputError, describe_invalid
from fairmesh.network.model import Network


def load_network(path: str | Path) -> Network:
    try:
        return Network.model_validate_json(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    except ValidationError as error:
        raise InputError(f"{path}: {describe_invalid(error)}") from error


def save_network(network: Network, path: str | Path) -> None:
    Path(path).write_text(json.dumps(network.to_document()) + "\n", encoding="utf-8")
