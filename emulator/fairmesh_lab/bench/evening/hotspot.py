"""One part of the mesh suddenly downloads much more, over connections that come and go."""

from fairmesh.planners.forest import plan_forest
from fairmesh_lab.bench.evening.cases import Case, grid
from fairmesh_lab.bench.evening.page import compare
from fairmesh_lab.bench.section import Inputs, Section
from fairmesh_lab.bench.surge import BEST_LEVEL, CALM_SHARE, calmed, worst_surge
from fairmesh_lab.evening.schedule import Schedule, Spell, from_spells
from fairmesh_lab.lab.traffic import demands_mbps

_CALM_PART = 0.25
_DURATION_S = 160.0
_PLANNING_S = 10.0


def run(inputs: Inputs) -> Section:
    case, method = hot_spot(inputs)
    return compare("A hot spot", method, [case], inputs)


def hot_spot(inputs: Inputs) -> tuple[Case, str]:
    """With its description."""
    mesh = grid(inputs)
    best = plan_forest(mesh.network, time_limit_s=_PLANNING_S)
    calm = calmed(mesh.network, best.service_level or 0.0)
    surge = worst_surge(calm, best)

    def draw(seed: int, duration_s: float) -> Schedule:
        surge_s = _CALM_PART * duration_s
        spells = [Spell(name, 0, surge_s, rate) for name, rate in demands_mbps(calm).items()]
        spells += [
            Spell(name, surge_s, duration_s, rate) for name, rate in demands_mbps(surge.network).items()
        ]
        return from_spells(mesh.network, spells, seed, duration_s)

    title = f"a hot spot on {mesh.name}"
    case = Case(title, mesh, draw, CALM_SHARE, _DURATION_S, most_of_babeld=1.0, watched=tuple(surge.routers))
    method = (
        f"Here all routers download all the time, at {CALM_SHARE:.0%} of what the best forest could carry. "
        f"After {_CALM_PART * _DURATION_S:g} s, the branch of that forest where it hurts most "
        f"({', '.join(surge.routers)}) downloads {surge.factor:.1f} times as much, which leaves another "
        f"forest a service level of {BEST_LEVEL:g}."
    )
    return case, method
