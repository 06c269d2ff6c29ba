"""`fairmesh-lab shell`: work inside a router of a lab that is kept up."""

import os
import signal

import click

from fairmesh_lab.cli.labs import ask_lab, lab_option


@click.command("shell")
@lab_option
@click.argument("router")
@click.argument("words", nargs=-1, metavar="[-- COMMAND...]")
def command(number: int | None, router: str, words: tuple[str, ...]) -> None:
    """Open a shell in a router of a kept lab, or run a command there.

    ROUTER may also be `internet`, the host at 192.0.2.1 and 2001:db8::1. Only /run is a router's own; its
    other files are this machine's. Try `fairmesh-agent status`, `ping 192.0.2.1` or `cat /run/fairmesh.log`.
    """
    from fairmesh_lab.lab.programs import environment

    enter = ask_lab(number, "enter", router)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and the command would inherit that.
    os.execvpe(enter[0], [*enter, *(words or [os.environ.get("SHELL") or "sh"])], environment())
