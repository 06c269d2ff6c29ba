"""Checking a document against a model, with errors that name the node or link and not just its index."""

import re
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from fairmesh.errors import InputError, describe_invalid

M = TypeVar("M", bound=BaseModel)

_LIST_ENTRY = re.compile(r"^(\w*)\[(\d+)\]\.", re.MULTILINE)
_ID_KEYS = ("id", "node_id", "primary", "name")
_END_KEYS = (("source", "target"), ("lastHopIP", "destinationIP"))


def validated(model: type[M], document: Any, place: str = "") -> M:
    try:
        return model.model_validate(document)
    except ValidationError as error:
        findings = _LIST_ENTRY.sub(lambda entry: _named(document, entry), describe_invalid(error))
        # Pydantic names its classes, which mean nothing to whoever wrote the file.
        findings = re.sub(r"a valid dictionary( or instance of \w+)?", "an object", findings)
        raise InputError(f"{place}: {findings}" if place else findings) from error


def _named(document: Any, entry: re.Match[str]) -> str:
    item = (document[entry[1]] if entry[1] else document)[int(entry[2])]
    names = [item[key] for key in _ID_KEYS if key in item][:1]
    for keys in _END_KEYS:
        if all(key in item for key in keys):
            names = [item[key] for key in keys]
    quoted = " to ".join(f"{name!r:.60}" for name in names)
    return f"{entry[1]}[{entry[2]}] ({quoted}): " if names else entry[0]
