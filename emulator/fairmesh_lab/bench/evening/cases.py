"""Which evenings are played."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from fairmesh.network import Network, load_network
from fairmesh_lab.bench.section import Inputs
from fairmesh_lab.evening.schedule import DURATION_S, Schedule, evening
from fairmesh_lab.lab.errors import LabUnavailableError


class Mesh(NamedTuple):
    name: str
    network: Network
    scale: float


def grid(inputs: Inputs) -> Mesh:
    name = "diamond" if inputs.quick else "grid25"
    return Mesh(name, load_network(inputs.cases / f"{name}.json"), scale=2)


def leipzig(inputs: Inputs) -> Mesh:
    if inputs.quick:
        return grid(inputs)
    if not (inputs.real and (path := inputs.real / "leipzig-68.json").exists()):
        raise LabUnavailableError("it needs leipzig-68.json, in the folder that --real names")
    return Mesh(path.stem, load_network(path), scale=5)


@dataclass(frozen=True, eq=False)
class Case:
    title: str
    mesh: Mesh
    draw: Callable[[int, float], Schedule]
    """Given a seed and a duration."""
    load: float
    duration_s: float = DURATION_S
    most_of_babeld: float | None = None
    """The target for the mean download time."""
    cuts: bool = False
    from_start: bool = False
    watched: tuple[str, ...] = ()
    """Routers whose download time is also given apart."""

    @staticmethod
    def at(mesh: Mesh, load: float, most_of_babeld: float | None = None) -> "Case":
        draw = partial(evening, mesh.network, load)
        return Case(f"{mesh.name} at load {load:g}", mesh, draw, load, most_of_babeld=most_of_babeld)


def on_grid(inputs: Inputs) -> list[Case]:
    mesh = grid(inputs)
    return [Case.at(mesh, 0.5, most_of_babeld=0.55), Case.at(mesh, 0.25, most_of_babeld=1.0)]


def on_leipzig(inputs: Inputs) -> Case:
    return Case.at(leipzig(inputs), 0.9, most_of_babeld=0.65)


def with_faults(inputs: Inputs) -> list[Case]:
    plain = Case.at(grid(inputs), 0.5)
    return [
        replace(plain, title=f"{plain.title}, links cut", cuts=True),
        replace(plain, title=f"{plain.title}, from the start", from_start=True),
    ]
