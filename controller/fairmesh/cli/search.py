"""The flags that every search takes."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])

seed_option = click.option(
    "--seed", type=click.IntRange(min=0), metavar="N", default=0, help="Seed of the search."
)


def time_limit_option(default_s: float, help_text: str) -> Callable[[F], F]:
    return click.option(
        "--time-limit",
        "time_limit_s",
        type=click.FloatRange(0, math.inf, min_open=True, max_open=True),
        metavar="SECONDS",
        default=default_s,
        show_default=True,
        help=help_text,
    )
