"""Running the benchmark suites: which there are, and which may share the machine."""

import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from importlib import import_module

from fairmesh_lab.bench.section import Inputs, Section

_OF_DAEMONS = (
    "evening",
    "evening-light",
    "evening-leipzig",
    "evening-faults",
    "evening-hotspot",
    "routing",
    "mesh",
    "forwarding",
)
IN_NAMESPACES = (*_OF_DAEMONS, "controller")
"""These time real daemons, so each has the machine to itself."""
ON_ONE_CORE = ("agents", "forest", "backhaul", "relays", "slots", "deadlines", "design")
OPTIONAL = ("air",)
"""These need programs that nothing else does, and run only when named."""
SUITES = (*_OF_DAEMONS, *OPTIONAL, *ON_ONE_CORE, "controller")
USUAL = tuple(name for name in SUITES if name not in OPTIONAL)


def _run(name: str, inputs: Inputs) -> Section | str:
    """The suite's section, or why it cannot run here."""
    from fairmesh_lab.lab.errors import LabUnavailableError

    try:
        section: Section = import_module(f"fairmesh_lab.bench.{name.replace('-', '.')}").run(inputs)
    except LabUnavailableError as error:
        return str(error)
    return section


def run_suites(
    names: Sequence[str], inputs: Inputs, jobs: int, on_result: Callable[[str, Section | str], None]
) -> None:
    """A suite that fails is reported as not run, so that it does not cost the others' results."""
    for group, workers in ((IN_NAMESPACES, 1), ((*ON_ONE_CORE, *OPTIONAL), jobs)):
        with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
            running = {pool.submit(_run, name, inputs): name for name in group if name in names}
            for done in as_completed(running):
                error = done.exception()
                on_result(running[done], f"it failed: {error!r}" if error else done.result())
