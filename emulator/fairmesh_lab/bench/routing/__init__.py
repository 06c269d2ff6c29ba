"""fairmesh beside babeld, on real kernels: capacity, recovery and cost."""

from fairmesh.network import load_network
from fairmesh_lab.bench import peers
from fairmesh_lab.bench.routing.comparison import Course, compare
from fairmesh_lab.bench.routing.page import Page
from fairmesh_lab.bench.routing.schedule import QUICK, Schedule
from fairmesh_lab.bench.section import Inputs, Section


def run(inputs: Inputs) -> Section:
    """Raises `LabUnavailableError` without babeld or namespaces."""
    peers.prepare()
    schedule, generated = (QUICK, "diamond") if inputs.quick else (Schedule(trials=inputs.seeds), "grid25")
    courses = [Course(generated, load_network(inputs.cases / f"{generated}.json"), schedule.trials)]
    if inputs.real and not inputs.quick and (leipzig := inputs.real / "leipzig-68.json").exists():
        courses.append(Course(leipzig.stem, load_network(leipzig), trials_each=1))
    return Page(compare(courses, schedule), schedule).section()
