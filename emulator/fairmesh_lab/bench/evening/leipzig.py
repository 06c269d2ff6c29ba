"""The evening on a community mesh."""

from fairmesh_lab.bench.evening.cases import on_leipzig
from fairmesh_lab.bench.evening.page import compare
from fairmesh_lab.bench.section import Inputs, Section


def run(inputs: Inputs) -> Section:
    case = on_leipzig(inputs)
    return compare(f"The evening on {case.mesh.name}", "Nothing fails meanwhile.", [case], inputs)
