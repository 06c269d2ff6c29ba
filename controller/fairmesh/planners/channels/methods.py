"""The methods that a user can name."""

from collections.abc import Callable
from itertools import count

from fairmesh.network.airtime import marks_radios
from fairmesh.network.model import Network
from fairmesh.planners.channels.mesh import Choices, build_choices
from fairmesh.planners.channels.radios import Radios, band_of
from fairmesh.planners.channels.result import ChannelsPlan
from fairmesh.planners.channels.settings import ChannelsSettings
from fairmesh.planners.channels.starts import at_random, coloured, todays_forests
from fairmesh.planners.channels.tuning import tuning_of
from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.cuts import raise_floor
from fairmesh.planners.forest.incumbent import ForestIncumbent
from fairmesh.planners.forest.milp import solve_exactly
from fairmesh.planners.forest.prices import relax_routing
from fairmesh.planners.forest.routing import roomiest_forest, shortest_forest
from fairmesh.planners.forest.traffic import Traffic, unreachable_warnings
from fairmesh.text import some_of

Search = Callable[[Choices, ForestIncumbent, Run], None]

# Up to this many arcs, HiGHS is done before numba has loaded. Above the second, it proves nothing in time.
_FEW_ARCS = 60
_MOST_ARCS_FOR_HIGHS = 200
_PRICE_ROUNDS = 100
_STEPS_PER_TURN = 100
_ANNEALINGS_PER_TURN = 3
_NODES_PER_TURN = 200
# Naming, retuning and verifying the result take this many times as long as reading the network did.
_FINISHING = 1.5


def _begin(choices: Choices, incumbent: ForestIncumbent, run: Run) -> None:
    """First forests, and the bounds that cost little."""
    mesh = choices.mesh
    incumbent.offer(coloured(choices, roomiest_forest(mesh)))
    incumbent.offer(coloured(choices, shortest_forest(mesh)))
    if not incumbent.settled:
        raise_floor(mesh, mesh.demand_mbps, incumbent, run.phase(0.1))
        relax_routing(incumbent, run.phase(0.15), _PRICE_ROUNDS)


def _auto(choices: Choices, incumbent: ForestIncumbent, run: Run) -> None:
    arcs = len(choices.mesh.tail)
    _begin(choices, incumbent, run)
    if arcs <= _FEW_ARCS:
        solve_exactly(incumbent, run.phase(0.5), 10 * _NODES_PER_TURN)
    if incumbent.settled or run.expired:
        return
    from fairmesh.planners.channels.annealing import Annealer
    from fairmesh.planners.channels.moves import compile_now
    from fairmesh.planners.common.compiled import compiled_in_time

    if not compiled_in_time(compile_now, run):
        return
    annealer = Annealer(choices, incumbent, run.rng)
    for turn in count():
        for _ in range(_ANNEALINGS_PER_TURN):
            if run.expired or incumbent.settled or incumbent.solution is None:
                return
            annealer.anneal(incumbent.solution, run, _STEPS_PER_TURN << turn)
        if arcs <= _MOST_ARCS_FOR_HIGHS:
            solve_exactly(incumbent, run.phase(0.4), _NODES_PER_TURN << 2 * turn)


def _milp(choices: Choices, incumbent: ForestIncumbent, run: Run) -> None:
    _begin(choices, incumbent, run)
    solve_exactly(incumbent, run)


def _random(choices: Choices, incumbent: ForestIncumbent, run: Run) -> None:
    incumbent.offer(at_random(choices, run.rng))


def _method(search: Search) -> Callable[[Network, ChannelsSettings, Run], ChannelsPlan]:
    def method(network: Network, settings: ChannelsSettings, run: Run) -> ChannelsPlan:
        radios = Radios(network, settings)
        choices = build_choices(radios)
        incumbent = ForestIncumbent(choices.mesh, run)
        finishing_s = _FINISHING * run.elapsed_s
        for forest in todays_forests(choices, network) if search is not _random else ():
            incumbent.offer(forest)
        search(choices, incumbent, run.phase(most_s=max(run.remaining_s - finishing_s, 0.0)))
        return _result(radios, choices, incumbent)

    return method


def _result(radios: Radios, choices: Choices, incumbent: ForestIncumbent) -> ChannelsPlan:
    assert incumbent.solution, "any forest can be given channels"
    parents, _ = incumbent.solution.by_name()
    tuning, media = tuning_of(radios, choices, incumbent.solution)
    network = radios.retuned(tuning, parents, media)
    forest = Traffic(network, parents, network.gateways, media).summary()
    return ChannelsPlan(
        status="optimal" if incumbent.proved else "feasible",
        objective=forest.service_level,
        bound=forest.service_level if incumbent.proved else incumbent.stated_bound,
        warnings=_assumptions(radios) + unreachable_warnings(network, forest.unreachable),
        channels=tuning,
        **dict(forest),
    )


def _assumptions(radios: Radios) -> list[str]:
    said = []
    if not marks_radios(radios.network):
        said.append(
            "no link has a channel or a radio, so all are taken to be radio links, "
            'but for those with "medium": "other"'
        )
    if len(radios.allowed) == 1:
        said.append(f"only channel {radios.allowed[0]} is allowed: list more with --allowed")
    if kept := {pool.channels[0] for pool in radios.pools} - set(radios.allowed):
        said.append(
            f"radios stay on channel {some_of(sorted(map(str, kept)))}: they are directional, "
            "or no channel of their band is allowed"
        )
    if any(
        band_of(today) not in (None, band_of(channel))
        for pool in radios.pools
        for today in pool.today.values()
        for channel in pool.channels
    ):
        said.append("links are taken to be as fast on the allowed channels of another band as they are today")
    return said


METHODS = {"auto": _method(_auto), "milp": _method(_milp), "random": _method(_random)}
