"""Leaving a search from any depth when its time is up."""

from fairmesh.planners.common.run import Run

OVERTIME_S = 0.6
"""What a step may take past the limit, to finish off what the search has found."""


class OutOfTimeError(Exception):
    """Raised so that no step can mistake "not finished" for "impossible"."""


def check_time(run: Run) -> None:
    if run.expired:
        raise OutOfTimeError
