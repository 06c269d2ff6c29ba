"""`fairmesh-lab demo`: what fairmesh does, in about a minute."""

from contextlib import ExitStack

import click

from fairmesh.cli.output import note
from fairmesh_lab.cli.labs import keep_option, keep_up, lab_errors_reported

_REPORT_EVERY_S = 2


@click.command("demo")
@click.option("--simulate", is_flag=True, help="Use the simulator even where namespaces can be had.")
@keep_option
def command(simulate: bool, keep: bool) -> None:
    """Watch a generated mesh balance its load without breaking a call, lose a gateway, and follow a plan.

    It runs real agents and real traffic in network namespaces. Where those cannot be had, it says so and
    simulates.
    """
    from rich.console import Console
    from rich.padding import Padding

    from fairmesh_lab.cli.stages import Stages
    from fairmesh_lab.demo import picture
    from fairmesh_lab.demo.live import LiveTheatre
    from fairmesh_lab.demo.simulated import SimulatedTheatre
    from fairmesh_lab.demo.story import Theatre, demo_mesh, tell
    from fairmesh_lab.lab import LabError
    from fairmesh_lab.lab.control import HTTP_PORT, ControlPlane
    from fairmesh_lab.lab.experiment import Experiment, Setup, build

    if simulate and keep:
        raise click.UsageError("--keep needs a real lab, so it cannot go with --simulate.")
    network, console, lab = demo_mesh(), Console(highlight=False, markup=False), None
    with lab_errors_reported(), ExitStack() as stack:
        try:
            lab = None if simulate else stack.enter_context(build(network, Setup()))
        except LabError as error:  # Also a kernel that has namespaces, but no veth, HTB or nftables.
            note(f"{str(error).splitlines()[0]}. The same agents run in the simulator instead.")
        console.print(
            picture.introduction(network, lab.layout.scale if lab else None), end="\n\n" if lab else "\n"
        )
        stages = Stages()
        control = ControlPlane(lab, local_port=HTTP_PORT, report_interval_s=_REPORT_EVERY_S) if lab else None
        theatre: Theatre
        if lab and control:
            console.print(f"Watch it on the controller's live map: {control.url}/", end="\n\n")
            theatre = LiveTheatre(Experiment(lab, Setup(), stages), control, stages)
        else:
            theatre = SimulatedTheatre(network)
        with stages:
            for scene in tell(network, theatre):
                with stages.paused():
                    console.print(Padding(picture.draw(network, scene), (1, 0, 0, 2), expand=False))
        console.print("Next, try your own network with `fairmesh-lab run` or `fairmesh-lab simulate`.")
        if keep and lab:
            keep_up(lab, control)
        elif lab:
            console.print("With --keep, the mesh and its map stay up for you to break.")
