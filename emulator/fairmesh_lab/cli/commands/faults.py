"""`fairmesh-lab faults`: many random fault schedules in virtual time."""

import os
import secrets
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import click

from fairmesh.text import counted

EXIT_FAILED = 1


@click.command("faults", context_settings={"show_default": True})
@click.option("--count", type=click.IntRange(min=1), default=5000, help="How many schedules to play.")
@click.option("--seed", type=click.IntRange(min=0), help="Of the first schedule. By default, a fresh one.")
@click.option("--routers", type=click.IntRange(4, 200), default=40, help="The most in a mesh.")
@click.option("--mixed", is_flag=True, help="Run the first release on some routers.")
@click.option("--jobs", type=click.IntRange(min=1), help="How many to play at once. By default, one a core.")
def command(count: int, seed: int | None, routers: int, mixed: bool, jobs: int | None) -> None:
    """Play random faults on random meshes, and watch for loops after every change of a route.

    Exit status: 0 if no packet could ever loop and every mesh recovered, 1 if not.
    """
    from rich.console import Console

    from fairmesh_lab.simulator.faults import survive

    first = secrets.randbelow(10**9) if seed is None else seed
    click.echo(f"Seeds {first} to {first + count - 1}.")
    play, failed, largest = partial(survive, most_routers=routers, mixed=mixed), 0, 0
    pool = ProcessPoolExecutor(jobs or os.cpu_count())
    try:
        with Console(stderr=True).status("Playing") as progress:
            for done, verdict in enumerate(pool.map(play, range(first, first + count)), 1):
                progress.update(f"Played {done} of {count}")
                largest = max(largest, verdict.routers)
                if verdict.failure:
                    failed += 1
                    click.echo(f"Seed {verdict.seed}, {verdict.routers} routers: {verdict.failure}")
    finally:
        pool.shutdown(cancel_futures=True)
    click.echo(f"{failed} of {counted(count, 'schedule')} failed, on meshes of up to {largest} routers.")
    if failed:
        click.get_current_context().exit(EXIT_FAILED)
