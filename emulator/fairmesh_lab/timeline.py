"""A scenario's course, and its plot."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from fairmesh.report.markup import element
from fairmesh.report.svg import Event, Series, canvas, line_chart
from fairmesh_lab.scenario import Scenario

_WIDTH = 860
_MOST_MARKS = 24


class Sample(NamedTuple):
    at_s: float
    objective: float | None
    """Of the routes in force, under the true demands: the service level, or the total flow."""
    bound: float | None
    """As the agents hold it, so for the demands that they know of."""
    moves: int
    gateway_changes: int
    offline: int


def plot(samples: Sequence[Sample], scenario: Scenario | None, objective_name: str = "service level") -> str:
    """A standalone SVG image."""

    def series(name: str, pick: Callable[[Sample], float | None], dashed: bool = False) -> Series:
        points = [(sample.at_s, value) for sample in samples if (value := pick(sample)) is not None]
        return Series(name, points, dashed)

    marks = (
        [Event(event.at_s, event.title) for event in scenario.in_order()[:_MOST_MARKS]] if scenario else []
    )
    # Before the first traffic is measured, the agents' bound is for demands near 0, and far off the scale.
    ceiling = 2 * max((sample.objective or 0 for sample in samples), default=0)
    levels = line_chart(
        [
            series(objective_name, lambda sample: sample.objective),
            series(
                "the agents' bound", lambda s: s.bound if (s.bound or 0) <= ceiling else None, dashed=True
            ),
        ],
        title=(scenario and scenario.label) or objective_name.capitalize(),
        events=marks,
        steps=True,
        width=_WIDTH,
        height=340,
    )
    counts = line_chart(
        [
            series("moves so far", lambda sample: sample.moves),
            series("gateway changes so far", lambda sample: sample.gateway_changes),
            series("routers offline", lambda sample: sample.offline),
        ],
        x_label="seconds",
        events=[Event(mark.x, "") for mark in marks],
        steps=True,
        width=_WIDTH,
        height=240,
    )
    lower = element("g", counts, transform="translate(0 340)")
    return str(canvas.drawing(_WIDTH, 580, f"{objective_name}, bound and moves over time", levels, lower))
