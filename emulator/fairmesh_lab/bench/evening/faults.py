"""The evening while links are cut, and when it begins as the routers start."""

from fairmesh_lab.bench.evening.cases import with_faults
from fairmesh_lab.bench.evening.page import compare
from fairmesh_lab.bench.section import Inputs, Section
from fairmesh_lab.evening.schedule import CUT_EVERY_S, CUT_FOR_S


def run(inputs: Inputs) -> Section:
    method = (
        f"With links cut, one link on the shortest paths goes silent every {CUT_EVERY_S:g} s, for "
        f"{CUT_FOR_S:g} s. There is always a way round it, so every gateway can be reached. From the start, "
        "there is no time to settle: the traffic begins as the daemons do, and the times include the wait "
        "for a first route."
    )
    return compare("The evening with links cut, and from the start", method, with_faults(inputs), inputs)
