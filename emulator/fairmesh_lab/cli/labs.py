"""What the commands that start a lab, or talk to one, have in common."""

import math
import shlex
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import click

from fairmesh.text import printable

if TYPE_CHECKING:
    from fairmesh_lab.lab import Lab
    from fairmesh_lab.lab.control import ControlPlane

keep_option = click.option("--keep", is_flag=True, help="Keep the lab up afterwards, until Ctrl-C.")
lab_option = click.option(
    "--lab", "number", type=click.IntRange(1), metavar="NUMBER", help="Which lab, if you keep several."
)


class Finite(click.FloatRange):
    """A range that also refuses nan, which compares as within any."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if math.isnan(number := super().convert(value, param, ctx)):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


@contextmanager
def lab_errors_reported() -> Iterator[None]:
    from fairmesh_lab.lab import LabError, NoNamespacesError

    try:
        yield
    except LabError as error:
        lines = [printable(line) for line in str(error).splitlines()]
        if isinstance(error, NoNamespacesError):
            lines.append("The lab needs root or user namespaces; `fairmesh-lab simulate` needs neither.")
        raise click.ClickException("\n".join(lines)) from error


def ask_lab(number: int | None, *request: object) -> Any:
    from fairmesh_lab.lab.remote import ask

    with lab_errors_reported():
        return ask(number, *request)


def keep_up(lab: "Lab", control: "ControlPlane | None" = None) -> None:
    """Serve the other commands until one of them, Ctrl-C or SIGTERM ends the lab."""
    from fairmesh_lab.lab.remote import RemoteControl, running_labs

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with RemoteControl(lab) as remote, suppress(KeyboardInterrupt):
        which = f" --lab {remote.number}" if len(running_labs()) > 1 else ""
        link = next(iter(lab.parents().items()), None)
        gateway = shlex.quote(lab.network.gateways[0])
        examples = [
            "show",
            f"shell {shlex.quote(link[0]) if link else gateway}",
            *([f"cut link {shlex.join(link)}"] if link else []),
            f"cut uplink {gateway}",
            f"restore uplink {gateway}",
            "stop",
        ]
        click.echo(f"\nLab {remote.number} stays up until Ctrl-C. In another terminal, try:", err=True)
        for example in examples:
            click.echo(f"  fairmesh-lab {printable(example)}{which}", err=True)
        if control:
            _introduce(control)
        remote.asked_to_stop.wait()


def _introduce(control: "ControlPlane") -> None:
    click.echo(
        f"\nThe live map is at {control.url}/. To plan there, give it the token in {control.token_file}.",
        err=True,
    )
    click.echo("Or steer the mesh from a terminal:", err=True)
    for example in (
        f"export FAIRMESH_CONTROLLER={control.url} FAIRMESH_TOKEN_FILE={control.token_file}",
        "fairmesh status",
        "fairmesh plan forest --live --output plan.json",
        "fairmesh apply plan.json",
        "fairmesh rollback --all",
    ):
        click.echo(f"  {example}", err=True)
