"""A frame as the compiled search holds it: who sends in which slot, how loudly, and how well that works.

A router's place in a slot is a seat. Seats whose SINR falls short are allowed for a while, at a cost: strain.
"""

from typing import NamedTuple

import numpy as np

from fairmesh.planners.common.compiled import inner
from fairmesh.planners.common.run import Run
from fairmesh.planners.slots.mesh import Flags, Floats, Indexes, Mesh, Records
from fairmesh.planners.slots.search.forest import chance, new_rng_state, pick

# Against a missing seat, which costs 1. A seat that nearly works is cheap, which leads the powers towards it.
_STRAIN_AT_ONCE = 0.1
_STRAIN_PER_SHORTFALL = 3.0
_IMPOSSIBLE = 1e30

_RADIO = np.dtype(
    [
        ("parent", np.intp),
        ("least_power", np.float64),
        ("power", np.float64),
        ("need", np.float64),
        ("seats", np.intp),
        ("weight", np.float64),  # of its missing and strained seats; it grows while there are any
    ]
)


class Frame(NamedTuple):
    radios: Records
    snr: Floats
    sends: Flags
    """[node, slot]"""
    senders: Indexes
    """[slot, place]: the same by slot, with `crowd[slot]` places taken."""
    crowd: Indexes
    journal: Indexes
    """The seats changed by the move under trial, each as `router·slots + slot`. Entry 0 counts them."""
    rng_state: Indexes


def empty_frame(mesh: Mesh, power: Floats, run: Run) -> Frame:
    radios = np.zeros(mesh.size, _RADIO)
    radios["power"], radios["weight"] = power, 1.0
    return Frame(
        radios=radios,
        snr=mesh.snr,
        sends=np.zeros((mesh.size, mesh.slots), dtype=np.bool_),
        senders=np.zeros((mesh.slots, mesh.size // 2 + 2), dtype=np.intp),
        crowd=np.zeros(mesh.slots, dtype=np.intp),
        journal=np.zeros(2 * mesh.size * mesh.slots + 8, dtype=np.intp),
        rng_state=new_rng_state(run),
    )


@inner
def toggle(frame: Frame, router: int, slot: int) -> None:
    """Seat the router in the slot, or unseat it."""
    if frame.sends[router, slot]:
        place = 0
        while frame.senders[slot, place] != router:
            place += 1
        frame.crowd[slot] -= 1
        frame.senders[slot, place] = frame.senders[slot, frame.crowd[slot]]
        frame.radios[router]["seats"] -= 1
    else:
        frame.senders[slot, frame.crowd[slot]] = router
        frame.crowd[slot] += 1
        frame.radios[router]["seats"] += 1
    frame.sends[router, slot] = not frame.sends[router, slot]
    frame.journal[0] += 1
    frame.journal[frame.journal[0]] = router * len(frame.crowd) + slot


@inner
def undo(frame: Frame, kept: int) -> None:
    """Take back all but the first `kept` changes of the journal."""
    while frame.journal[0] > kept:
        frame.journal[0] -= 1
        seat = frame.journal[frame.journal[0] + 1]
        toggle(frame, seat // len(frame.crowd), seat % len(frame.crowd))
        frame.journal[0] -= 1


@inner
def shortfall(frame: Frame, router: int, slot: int) -> float:
    """By what share the router would have to be louder to be heard in the slot; 0 or less if it is heard."""
    radio = frame.radios[router]
    parent = radio["parent"]
    noise = 1.0
    for place in range(frame.crowd[slot]):
        other = frame.senders[slot, place]
        if other != router:
            if other == parent or frame.radios[other]["parent"] == parent:
                return _IMPOSSIBLE
            noise += frame.radios[other]["power"] * frame.snr[parent, other]
    return float(radio["least_power"] * noise / radio["power"] - 1)


@inner
def strain(frame: Frame, slot: int, enough: float) -> float:
    """The cost of the slot's failing seats. Counting stops above `enough`, so it starts with the newest."""
    total, place = 0.0, frame.crowd[slot]
    while place > 0 and total <= enough:
        place -= 1
        router = frame.senders[slot, place]
        short = shortfall(frame, router, slot)
        if short > 0:
            total += frame.radios[router]["weight"] * (_STRAIN_AT_ONCE + _STRAIN_PER_SHORTFALL * short)
    return total


@inner
def rival(frame: Frame, router: int, slot: int) -> int:
    """The slot's sender that gets on worst with the router, give or take. The router itself, if alone."""
    radio = frame.radios[router]
    worst, found = -1.0, router
    for place in range(frame.crowd[slot]):
        index = frame.senders[slot, place]
        if index != router:
            other = frame.radios[index]
            if index == radio["parent"] or other["parent"] == router or other["parent"] == radio["parent"]:
                return int(index)
            louder = other["power"] / radio["power"]
            suffered = radio["least_power"] * frame.snr[radio["parent"], index] * louder
            caused = other["least_power"] * frame.snr[other["parent"], router] / louder
            harm = (suffered + caused) * (0.5 + chance(frame.rng_state))
            if harm > worst:
                worst, found = harm, index
    return found


@inner
def own_slot(frame: Frame, router: int) -> int:
    """One of the slots of a router that has some."""
    slot = pick(frame.rng_state, len(frame.crowd))
    while not frame.sends[router, slot]:
        slot = slot + 1 if slot + 1 < len(frame.crowd) else 0
    return slot
