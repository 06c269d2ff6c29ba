"""An evening with room to spare, in which balancing has nothing to gain and must cost nothing."""

from fairmesh_lab.bench.evening.cases import on_grid
from fairmesh_lab.bench.evening.page import compare
from fairmesh_lab.bench.section import Inputs, Section


def run(inputs: Inputs) -> Section:
    _, light = on_grid(inputs)
    return compare(f"A light evening on {light.mesh.name}", "Nothing fails meanwhile.", [light], inputs)
