"""The inner loop of the annealing, compiled.

A move gives one router another link or channel. Where an end has no radio to spare, one of its radios is
retuned, and with it all that the forest joins to that radio on its channel. So no move needs more radios than
there are. The energy is the sum of a high power of each utilisation, in units of the best peak so far.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairmesh.planners.common.compiled import compiled, inner
from fairmesh.planners.forest.mesh import Floats, Indexes

Records = NDArray[Any]


def _fields(whole: str, real: str) -> np.dtype[Any]:
    return np.dtype(
        [(name, np.int64) for name in whole.split()] + [(name, np.float64) for name in real.split()]
    )


ARC = _fields("tail head near far first_share end_share rank", "airtime toll")
# `was` and `was_load` are the state before the move, which has touched the router if `logged`.
ROUTER = _fields("arc was logged", "load was_load")
# A radio's pool has the `width` radios from `first`. Its arcs to children are a stretch of `entering`.
RADIO = _fields(
    "router first width size links first_entering end_entering logged", "busy load more_busy more_load"
)
SHARE = np.dtype([("radio", np.int32), ("share", np.float32)])

ROUNDING = 1e-9
_DETACHED = -1
_BETTER = 1 - 1e-5
# Of 16 moves to a channel that the parent lacks, so many retune the parent. The others take one that it has.
_RETUNINGS_IN_16 = 3


@inner
def _log(routers: Records, log: Indexes, router: int) -> None:
    """`log[0]` counts the entries that follow it."""
    entry = routers[router]
    if not entry["logged"]:
        entry["logged"], entry["was"], entry["was_load"] = 1, entry["arc"], entry["load"]
        log[0] += 1
        log[log[0]] = router


@inner
def _set_arc(arcs: Records, routers: Records, radios: Records, router: int, new: int) -> None:
    for arc, change in ((routers[router]["arc"], -1), (new, 1)):
        if arc != _DETACHED:
            radios[arcs[arc]["near"]]["links"] += change
            radios[arcs[arc]["far"]]["links"] += change
    routers[router]["arc"] = new


@inner
def _load_path(arcs: Records, routers: Records, log: Indexes, router: int, load: float) -> None:
    while router != len(routers):
        _log(routers, log, router)
        routers[router]["load"] += load
        router = arcs[routers[router]["arc"]]["head"]


@inner
def _in_the_way(radios: Records, radio: int, die: int) -> int:
    """0 if this radio can be used. Otherwise one of those that fill its pool, at random."""
    wanted = radios[radio]
    if not radio or wanted["links"]:
        return 0
    in_use, pick, found = 0, die % wanted["size"], 0
    for other in range(wanted["first"], wanted["first"] + wanted["width"]):
        if radios[other]["links"]:
            found = other if in_use == pick else found
            in_use += 1
    return found if in_use == wanted["size"] else 0


@inner
def _retune(
    arcs: Records,
    routers: Records,
    radios: Records,
    entering: Indexes,
    log: Indexes,
    stack: Indexes,
    start: int,
    shift: int,
) -> None:
    """Move a radio `shift` places along its channels, with all that the forest joins to it."""
    stack[0], height = start, 1
    while height:
        height -= 1
        radio = stack[height]
        first, end = radios[radio]["first_entering"], radios[radio]["end_entering"]
        for entry in range(first, end + 1):
            arc = entering[entry] if entry < end else routers[radios[radio]["router"]]["arc"]
            if arc == _DETACHED or routers[arcs[arc]["tail"]]["arc"] != arc:
                continue
            if entry < end or arcs[arc]["near"] == radio:
                _log(routers, log, arcs[arc]["tail"])
                _set_arc(arcs, routers, radios, arcs[arc]["tail"], arc + shift)
                stack[height] = arcs[arc]["near"] + arcs[arc]["far"] - radio
                height += 1


@inner
def _move(
    arcs: Records,
    routers: Records,
    radios: Records,
    entering: Indexes,
    log: Indexes,
    stack: Indexes,
    new: int,
    die: int,
) -> None:
    router, parent = arcs[new]["tail"], arcs[new]["head"]
    old = routers[router]["arc"]
    if old - arcs[old]["rank"] == new - arcs[new]["rank"] and die & 1:
        if new != old:
            _retune(arcs, routers, radios, entering, log, stack, arcs[old]["near"], new - old)
        return
    above = parent
    while above != len(routers):
        if above == router:
            return
        above = arcs[routers[above]["arc"]]["head"]

    _log(routers, log, router)
    _load_path(arcs, routers, log, arcs[old]["head"], -routers[router]["load"])
    _load_path(arcs, routers, log, parent, routers[router]["load"])
    _set_arc(arcs, routers, radios, router, _DETACHED)
    for is_parent in (True, False):
        wanted = arcs[new]["far"] if is_parent else arcs[new]["near"]
        die >>= 12
        other = _in_the_way(radios, wanted, die & 255)
        if other and is_parent and (die >> 8 & 15) >= _RETUNINGS_IN_16:
            new += other - wanted
        elif other:
            _retune(arcs, routers, radios, entering, log, stack, other, wanted - other)
    _set_arc(arcs, routers, radios, router, new)


@inner
def _energy(utilisation: float, squarings: int) -> float:
    for _ in range(squarings):
        utilisation *= utilisation
    return utilisation


@inner
def _spread(arc: Any, load: float, radios: Records, shares: Records, heard: Indexes) -> None:
    """Note what the radios gain by this load, and list them in `heard`, whose first entry counts."""
    airtime = load * arc["airtime"]
    for entry in range(arc["first_share"], arc["end_share"]):
        index = shares[entry]["radio"]
        radio = radios[index]
        if not radio["logged"]:
            radio["logged"] = 1
            heard[0] += 1
            heard[heard[0]] = index
        radio["more_busy"] += shares[entry]["share"] * airtime
    radios[arc["near"]]["more_load"] += load
    radios[arc["far"]]["more_load"] += load


@inner
def _peak(arcs: Records, routers: Records, radios: Records, enough: float) -> float:
    """The highest utilisation, or the first that is `enough`."""
    peak = 0.0
    for index in range(len(routers)):
        arc, load = arcs[routers[index]["arc"]], routers[index]["load"]
        if load > ROUNDING:
            peak = max(peak, load * arc["airtime"], radios[arc["near"]]["busy"], radios[arc["far"]]["busy"])
            if peak >= enough:
                break
    return peak


@compiled
def wander(
    arcs: Records,
    routers: Records,
    radios: Records,
    shares: Records,
    entering: Indexes,
    tries: Indexes,
    dice: Indexes,
    allowances: Floats,
    squarings: int,
    best: Indexes,
    scratch: Indexes,
) -> bool:
    """Try each arc of `tries`, and keep the move if the energy rises by less than allowed.

    Returns whether `best` now holds a forest whose peak is under 1.
    """
    log, stack, heard = scratch[0], scratch[1], scratch[2]
    record = 1.0
    for move in range(len(tries)):
        log[0] = heard[0] = 0
        _move(arcs, routers, radios, entering, log, stack, tries[move], dice[move])

        rise, eased = 0.0, False
        for entry in range(1, log[0] + 1):
            router = routers[log[entry]]
            if router["arc"] != router["was"] or abs(router["load"] - router["was_load"]) > ROUNDING:
                for index, load, sign in (
                    (router["was"], router["was_load"], -1.0),
                    (router["arc"], router["load"], 1.0),
                ):
                    arc = arcs[index]
                    _spread(arc, sign * load, radios, shares, heard)
                    rise += sign * load * arc["toll"]
                    if not arc["near"]:
                        rise += sign * _energy(load * arc["airtime"], squarings)
                        eased |= sign < 0 and load * arc["airtime"] >= record * _BETTER
        for entry in range(1, heard[0] + 1):
            radio = radios[heard[entry]]
            if radio["load"] > ROUNDING:
                rise -= _energy(radio["busy"], squarings)
                eased |= radio["busy"] >= record * _BETTER
            if radio["load"] + radio["more_load"] > ROUNDING:
                rise += _energy(radio["busy"] + radio["more_busy"], squarings)

        keep = rise < allowances[move]
        for entry in range(1, heard[0] + 1):
            radio = radios[heard[entry]]
            radio["busy"] += keep * radio["more_busy"]
            radio["load"] += keep * radio["more_load"]
            radio["logged"], radio["more_busy"], radio["more_load"] = 0, 0.0, 0.0
        for entry in range(1, log[0] + 1):
            router = routers[log[entry]]
            router["logged"] = 0
            if not keep:
                _set_arc(arcs, routers, radios, log[entry], router["was"])
                router["load"] = router["was_load"]

        if not (keep and eased):
            continue
        peak = _peak(arcs, routers, radios, record * _BETTER)
        if peak < record * _BETTER:
            record = peak
            for index in range(len(routers)):
                best[index] = routers[index]["arc"]
    return record < 1


def compile_now() -> None:
    indexes, scratch = np.empty(0, np.int64), np.empty((3, 1), np.int64)
    state = np.empty(0, ARC), np.empty(0, ROUTER), np.empty(0, RADIO), np.empty(0, SHARE), indexes
    wander(*state, indexes, indexes, np.empty(0), 0, indexes, scratch)
