"""A lab's course over time. Moves are counted in the kernels' routes, so they compare across daemons."""

import time

from fairmesh.network import Network
from fairmesh.planners.forest import PLANNER
from fairmesh_lab.lab.mesh import Lab
from fairmesh_lab.lab.survey import live_forest, route_of
from fairmesh_lab.timeline import Sample


class Recorder:
    def __init__(self, lab: Lab, measured_load: float | None) -> None:
        """Agents that measure see the demands times the load that is offered, and in both directions."""
        self.samples: list[Sample] = []
        self.began_at = self.changed_at = time.monotonic()
        self.moves = 0
        self._lab = lab
        self._measured_load = measured_load
        self._for_flow = PLANNER.settings(lab.network).objective == "flow"
        self._gateway_changes = 0
        self._routes: dict[str, list[str]] = {}

    def begin(self) -> None:
        self.began_at = self.changed_at = time.monotonic()

    def sample(self, network: Network) -> None:
        """`network` has the demands of the moment."""
        self._lab.check_daemons()
        forest = live_forest(self._lab, network)
        for name in self._lab.routers:
            if route := route_of(forest, name):
                earlier = self._routes.get(name, route)
                self._routes[name] = route
                self._gateway_changes += route[-1] != earlier[-1]
                if route[:2] != earlier[:2]:
                    self.moves += 1
                    self.changed_at = time.monotonic()
        self.samples.append(
            Sample(
                at_s=round(time.monotonic() - self.began_at, 2),
                objective=forest.objective if forest.gateways else None,
                bound=self._bound(forest.gateways),
                moves=self.moves,
                gateway_changes=self._gateway_changes,
                offline=len(forest.unreachable),
            )
        )

    def _bound(self, gateways: list[str]) -> float | None:
        """The agents' own, in the network's units. Parts of the mesh that are not joined each have one."""
        statuses = (self._lab[name].agent.status() for name in gateways)
        bounds: set[float] = {
            status["bound"] for status in statuses if status and status["bound"] is not None
        }
        if not bounds or self._measured_load == 0:
            return None
        if not self._for_flow:
            return min(bounds) * (self._measured_load or 1)
        seen = 2 * self._measured_load if self._measured_load else 1
        return bounds.pop() * self._lab.layout.scale / seen if len(bounds) == 1 else None
