"""A change of channels is confirmed to all routers or to none, since one that is left behind is cut off."""

from collections.abc import Iterable, Mapping

from fairmesh.service.assignments import Assignment
from fairmesh_agent.control.messages import Report, Tuning


def channels_of(assignments: Mapping[str, Assignment]) -> dict[str, tuple[Tuning, ...]]:
    radios = ((router, part.instructions.radio) for router, part in assignments.items())
    return {router: radio.channels for router, radio in radios if radio.channels}


class Retuning:
    """Everyone must be heard once more after the last has retuned, since that may have cut others off."""

    def __init__(self, routers: Iterable[str]) -> None:
        self._not_retuned = set(routers)
        self._not_heard_since = set(self._not_retuned)
        self._sequences: dict[str, int] = {}

    @property
    def is_open(self) -> bool:
        return bool(self._not_heard_since)

    def note(self, router: str, report: Report, on_trial: bool) -> None:
        is_news = self._sequences.get(router) != report.sequence
        self._sequences[router] = report.sequence
        if not (self.is_open and is_news):
            return
        if not on_trial:
            if router in self._not_heard_since:
                self._not_retuned.add(router)
        elif self._not_retuned:
            self._not_retuned.discard(router)
        elif report.role != "detached":
            self._not_heard_since.discard(router)
