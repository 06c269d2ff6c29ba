"""What commands read: a network in any format, and a saved plan."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from fairmesh.cli.output import refuse_overwriting
from fairmesh.network import load_network

input_file = click.Path(readable=False, allow_dash=True, path_type=Path)


class Rate(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    name = "Mbit/s"

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return "RATE"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        rate = float(click.FLOAT.convert(value, param, ctx))
        if not 0 <= rate < math.inf:
            self.fail(f"{value} is not a rate of 0 Mbit/s or more.", param, ctx)
        return rate


def network_argument(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add NETWORK and the import flags to a command, whose function then receives `network`, loaded."""

    @click.argument("network", type=input_file)
    @functools.wraps(function)
    def with_network(*args: Any, network: Path, **others: Any) -> Any:
        refuse_overwriting(network)
        return function(*args, network=load_network(network), **others)

    return with_network
