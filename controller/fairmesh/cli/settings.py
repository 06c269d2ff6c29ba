"""A flag for each field of a planner's settings."""

import json
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import click
from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from fairmesh.errors import describe_invalid
from fairmesh.text import figure

_METAVARS = {int: "N", float: "NUMBER", str: "TEXT", bool: "true|false"}
# Click keeps one value for each name, and a setting may be called as another option's value is.
_PREFIX = "setting_"


class _SettingValue(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """A value as the network file would hold it: JSON, or a bare word."""

    name = "setting"

    def __init__(self, field: FieldInfo) -> None:
        self._field = field

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return _metavar(self._field.annotation)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            parsed = None if value == "none" else json.loads(value, parse_constant=str)
        except (ValueError, RecursionError):
            parsed = value
        constrained: Any = Annotated[(self._field.annotation, *self._field.metadata, None)]
        try:
            TypeAdapter(constrained).validate_python(parsed)
        except ValidationError as error:
            self.fail(describe_invalid(error), param, ctx)
        # Wrapped, because click cannot tell `--max-hops none` from a flag that was not given.
        return (parsed,)


def setting_options(settings_type: type[BaseModel]) -> list[click.Option]:
    return [
        click.Option(
            [f"--{name.replace('_', '-')}", _PREFIX + name], type=_SettingValue(field), help=_help(field)
        )
        for name, field in settings_type.model_fields.items()
    ]


def given_settings(flags: dict[str, Any]) -> dict[str, Any]:
    """The settings among the values of `setting_options` that were given."""
    return {name.removeprefix(_PREFIX): given[0] for name, given in flags.items() if given is not None}


def _help(field: FieldInfo) -> str:
    default = field.default
    if isinstance(default, bool) or not isinstance(default, int | float | str):
        return field.description or ""
    return f"{field.description or ''}  [default: {default if isinstance(default, str) else figure(default)}]"


def _metavar(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return f"[{'|'.join(map(str, arguments))}]"
    if origin in (Annotated, Union, UnionType):
        return _metavar(next(argument for argument in arguments if argument is not NoneType))
    return _METAVARS.get(annotation, "JSON")
