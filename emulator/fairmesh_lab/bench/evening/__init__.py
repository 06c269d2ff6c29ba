"""The evening on the generated grid. Its sibling modules are suites too."""

from fairmesh_lab.bench.evening.cases import on_grid
from fairmesh_lab.bench.evening.page import compare
from fairmesh_lab.bench.section import Inputs, Section


def run(inputs: Inputs) -> Section:
    cases = on_grid(inputs)
    return compare(f"The evening on {cases[0].mesh.name}", "Nothing fails meanwhile.", cases, inputs)
