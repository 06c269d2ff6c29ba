"""Checking a document against a model, with errors that name the node or link and not just its index."""

import re
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ValidationError, ValidatorFunctionWrapHandler, WrapValidator
from pydantic_core import InitErrorDetails, PydanticCustomError

from fairmesh.errors import InputError, describe_invalid

M = TypeVar("M", bound=BaseModel)
T = TypeVar("T")

_LIST_ENTRY = re.compile(r"^(\w*)\[(\d+)\]\.", re.MULTILINE)
_ID_KEYS = ("id", "node_id", "primary", "name", "node")
_END_KEYS = (("source", "target"), ("lastHopIP", "destinationIP"))
_BATCH = 200


def _in_batches(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    """Pydantic would describe every fault, at a kilobyte each. This stops at the first bad batch."""
    if not isinstance(value, list) or len(value) <= _BATCH:
        return validate(value)
    entries = []
    for start in range(0, len(value), _BATCH):
        try:
            entries += validate(value[start : start + _BATCH])
        except ValidationError as error:
            problems = [
                InitErrorDetails(
                    type=PydanticCustomError(problem["type"], "{message}", {"message": problem["msg"]}),
                    loc=(start + int(problem["loc"][0]), *problem["loc"][1:]),
                    input=problem["input"],
                )
                for problem in error.errors(include_url=False)
            ]
            raise ValidationError.from_exception_data(error.title, problems) from None
    return entries


Entries = Annotated[list[T], WrapValidator(_in_batches)]
"""A list that may be long, and of which only the first few faults are wanted."""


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
    if not isinstance(item, dict):
        return entry[0]
    names = [item[key] for key in _ID_KEYS if key in item][:1]
    for keys in _END_KEYS:
        if all(key in item for key in keys):
            names = [item[key] for key in keys]
    quoted = " to ".join(f"{name!r:.60}" for name in names)
    return f"{entry[1]}[{entry[2]}] ({quoted}): " if names else entry[0]
