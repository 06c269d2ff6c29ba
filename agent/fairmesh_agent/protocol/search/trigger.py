"""When a router asks for a rebalancing: once its part of the problem has changed, and stays so."""

import math
from typing import NamedTuple

from fairmesh_agent.protocol.search import tuning


class Circumstances(NamedTuple):
    """The inputs of the problem that are this router's to know."""

    demand_mbps: float
    rest: object


class Trigger:
    def __init__(self) -> None:
        self._known: Circumstances | None = None
        self._differs_since: float | None = None
        self._ended_at = -math.inf
        self._rest_s = tuning.SHORTEST_REST_S

    def began(self, now: float) -> None:
        soon = now < self._ended_at + 2 * self._rest_s + tuning.CHANGE_LASTS_S
        self._rest_s = min(2 * self._rest_s, tuning.LONGEST_REST_S) if soon else tuning.SHORTEST_REST_S
        self._differs_since = None

    def planned_for(self, circumstances: Circumstances | None) -> None:
        self._known = circumstances

    def ended(self, now: float) -> None:
        self._ended_at = now

    def due_at(self, current: Circumstances, measured: bool, is_root: bool, now: float) -> float | None:
        """None if nothing calls for one."""
        known = self._known
        only_demand = known is not None and current.rest == known.rest
        tolerance = tuning.MATERIAL_DEMAND_SHARE
        if known and only_demand and math.isclose(current.demand_mbps, known.demand_mbps, rel_tol=tolerance):
            self._differs_since = None
            return None
        if self._differs_since is None:
            self._differs_since = now
        # A gateway that has come or gone changes more than any one link does.
        rest_s = max(self._rest_s / 4, tuning.SHORTEST_REST_S) if is_root else self._rest_s
        if only_demand and measured:
            rest_s = max(rest_s, tuning.MEASURED_REST_S)
        return max(self._differs_since + tuning.CHANGE_LASTS_S, self._ended_at + rest_s)
