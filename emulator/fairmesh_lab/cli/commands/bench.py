"""`fairmesh-lab bench`: every benchmark, and the page that shows them."""

import os
from pathlib import Path

import click

from fairmesh.cli.output import OutputFile, note, warn
from fairmesh_lab.bench.section import Inputs, Section
from fairmesh_lab.bench.suites import SUITES, USUAL, run_suites
from fairmesh_lab.cli.labs import Finite

_MOST_BUSY_SHARE = 0.75
_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


@click.command("bench")
@click.argument("suites", nargs=-1, type=click.Choice(SUITES))
@click.option("--cases", type=_FOLDER, default="tests/cases", show_default=True, help="The generated cases.")
@click.option("--real", type=_FOLDER, help="A folder of community meshes, such as leipzig-68.json.")
@click.option("--output", type=OutputFile(), help="Write the suites' sections of this page, and their plots.")
@click.option("--jobs", type=click.IntRange(min=1), default=1, help="How many planners' suites run at once.")
@click.option(
    "--seeds", type=click.IntRange(1, 100), default=3, show_default=True, help="Runs of each daemon."
)
@click.option("--release-seeds", type=click.IntRange(0, 100), help="Fewer of them for the first release.")
@click.option(
    "--cores", type=Finite(0.1, 1024), help="How many cores evenings side by side may fill [3/4 of all]."
)
@click.option(
    "--results", type=_FOLDER, help="Store each evening's result here, and reuse those that are there."
)
@click.option("--quick", is_flag=True, help="Only show that the suites run. The figures mean nothing.")
def command(
    suites: tuple[str, ...],
    cases: Path,
    real: Path | None,
    output: Path | None,
    jobs: int,
    seeds: int,
    release_seeds: int | None,
    cores: float | None,
    results: Path | None,
    quick: bool,
) -> None:
    """Measure fairmesh beside babeld, and each planner beside its paper's methods.

    Run it from a checkout, on a quiet machine. Without SUITES, all run but `air`, which needs ns-3; they take
    three hours on two cores. Exit status: 0 if every suite ran, whether or not it met its targets, and 1 if
    one could not.
    """
    from fairmesh_lab.bench.page import write_page

    sections: dict[str, Section | str] = {}
    invocation = ["fairmesh-lab bench", *suites, *["--real FOLDER"] * bool(real), *["--quick"] * quick]
    invocation += [f"--jobs {jobs}"] * (jobs > 1) + [f"--seeds {seeds}"] * (seeds != Inputs.seeds)
    invocation += [f"--release-seeds {release_seeds}"] * (release_seeds is not None)

    def on_result(name: str, result: Section | str) -> None:
        sections[name] = result
        if isinstance(result, str):
            warn(f"{name} was not run: {result}")
        else:
            click.echo(f"\n{result.title}")
            for target in result.targets:
                click.echo(f"  {'met   ' if target.met else 'MISSED'}  {target.wanted}: {target.measured}")
        if output:  # after each suite, so that an interrupted run loses little
            write_page(output, sections, " ".join(invocation))

    note(f"Running {', '.join(suites or USUAL)}.")
    cores = cores or _MOST_BUSY_SHARE * (os.cpu_count() or 1)
    inputs = Inputs(cases, real, quick, seeds, release_seeds, cores, results)
    run_suites(suites or USUAL, inputs, jobs, on_result)
    if any(isinstance(result, str) for result in sections.values()):
        click.get_current_context().exit(1)
