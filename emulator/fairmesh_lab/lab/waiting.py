"""Waiting for a condition, rather than for a time that is long enough on one machine."""

import time
from collections.abc import Callable
from typing import TypeVar

from fairmesh_lab.lab.errors import LabTimeoutError

T = TypeVar("T")


def wait_for(
    condition: Callable[[], T | None], what: str, *, timeout_s: float = 60.0, every_s: float = 0.05
) -> T:
    """The first true value of `condition`. `what` completes the sentence "waited 60 s for ..."."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise LabTimeoutError(f"waited {timeout_s:g} s for {what}")
        time.sleep(every_s)
    return value
