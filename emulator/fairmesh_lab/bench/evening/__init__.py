"""The evening on the generated grid. Its sibling modules are suites too."""

from fairmesh_lab.bench.evening.cases import on_grid
from fairmesh_lab.bench.evening.page import compare
from fairmesh_lab.bench.section import Inputs, Section


def run(inputs: Inputs) -> Section:
    busy, _ = on_grid(inputs)
    return compare(f"The evening on {busy.mesh.name}", "Nothing fails meanwhile.", [busy], inputs)
