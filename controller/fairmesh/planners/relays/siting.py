"""The paper's 0-1 variables, X_i^λ for a station at i on channel λ, and the rules among them."""

import numpy as np

from fairmesh.planners.common.solver import Program, Vector
from fairmesh.planners.relays.channels import Colouring
from fairmesh.planners.relays.deadline import check_time
from fairmesh.planners.relays.nodesets import members, set_of
from fairmesh.planners.relays.search import Search


class Siting:
    """A program that minimises the relays. Node i's y_i = Σ_λ X_i^λ is variable i."""

    def __init__(self, search: Search) -> None:
        problem, channels = search.problem, range(search.channels.count)
        self.program = program = Program()
        for base, site in zip(problem.is_base, problem.is_site, strict=True):
            program.variable(cost=float(site), lower=float(base), upper=float(base or site), integer=True)

        self._on_channel: dict[int, list[int]] = {}
        for place in members(problem.bases | problem.sites):
            check_time(search.run)
            self._on_channel[place] = [program.binary() for _ in channels]
            program.equate({place: -1} | dict.fromkeys(self._on_channel[place], 1))  # (8)
        # Channels are interchangeable, so one base station may as well have the first.
        program.set_bounds(self._on_channel[next(members(problem.bases))][0], 1, 1)
        for clique in search.channels.covering_cliques():  # (12), for a whole clique of pairs at a time
            for channel in channels:
                program.constrain({self._on_channel[place][channel]: 1 for place in members(clique)}, upper=1)

    def colouring(self, values: Vector) -> Colouring:
        places = np.array(list(self._on_channel))
        return [set_of(places[chosen]) for chosen in values[list(self._on_channel.values())].T > 0.5]
