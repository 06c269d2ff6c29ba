"""What the commands that talk to a controller have in common."""

import functools
import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fairmesh.cli.output import json_option, warn
from fairmesh.text import counted, printable

if TYPE_CHECKING:
    from fairmesh.service.client import Client

EXIT_UNFINISHED = 1
POLL_S = 0.25
STATE_WORDS = {"trial": "on trial", "waiting": "waiting for a gateway", "absent": "not reporting"}

controller_option = click.option(
    "--controller",
    "url",
    envvar="FAIRMESH_CONTROLLER",
    default="http://127.0.0.1:8470",
    show_default=True,
    show_envvar=True,
    metavar="URL",
    help="Where the controller listens.",
)
token_option = click.option(
    "--token-file",
    type=click.Path(path_type=Path, readable=False),
    envvar="FAIRMESH_TOKEN_FILE",
    show_envvar=True,
    help="The controller's token. By default, that in its state folder on this machine.",
)


@contextmanager
def reading_from(url: str, token: str | None = None) -> Iterator["Client"]:
    from fairmesh.service.client import Client, ControllerError

    try:
        yield Client(url, token)
    except ControllerError as error:
        raise click.ClickException(printable(str(error))) from error


@contextmanager
def commanding(url: str, token_file: Path | None) -> Iterator["Client"]:
    from fairmesh.service import credentials
    from fairmesh.service.state_dir import TOKEN_FILE

    with reading_from(url) as client:
        client.get("status")  # that no controller runs is better news than that its token is missing
    token = credentials.read_token(token_file or credentials.find_secret(TOKEN_FILE))
    with reading_from(url, token) as client:
        yield client


def rolls_out(route: str) -> Callable[[Callable[..., dict[str, Any]]], Callable[..., None]]:
    """Make a command of a function that gives the request: show the difference, ask, roll out, and wait."""

    def decorate(request_from: Callable[..., dict[str, Any]]) -> Callable[..., None]:
        @click.option("--dry-run", is_flag=True, help="Show the difference, and change nothing.")
        @click.option("-y", "--yes", is_flag=True, help="Do not ask first. Only a terminal is ever asked.")
        @click.option(
            "--wait",
            "wait_s",
            type=click.FloatRange(0),
            default=120.0,
            show_default=True,
            metavar="SECONDS",
            help="How long to wait for the routers. With 0, return at once.",
        )
        @json_option
        @controller_option
        @token_option
        @functools.wraps(request_from)
        def command(
            dry_run: bool,
            yes: bool,
            wait_s: float,
            as_json: bool,
            url: str,
            token_file: Path | None,
            **own: Any,
        ) -> None:
            request = request_from(**own)
            with commanding(url, token_file) as client:
                answer = client.post(route, request | {"dry_run": True})
                if not as_json:
                    _show_difference(answer)
                if not dry_run:
                    if not yes and sys.stdin.isatty():
                        click.confirm("Roll it out?", abort=True, err=True)
                    answer = client.post(route, request | {"based_on": answer["based_on"]})
                    answer["status"] = _wait(client, answer["rollout"], wait_s)
            if as_json:
                click.echo(json.dumps(answer, indent=2))
            elif dry_run:
                click.echo("\nThis was a dry run: nothing has changed.")
            else:
                _show_outcome(answer["status"], answer["rollout"])
            if not dry_run and wait_s and not _succeeded(answer["status"]["rollout"], answer["rollout"]):
                click.get_current_context().exit(EXIT_UNFINISHED)

        return command

    return decorate


def _show_difference(answer: dict[str, Any]) -> None:
    from fairmesh.report.terminal import print_view
    from fairmesh.report.view import Table, View

    for warning in answer["warnings"]:
        warn(warning)
    rows = [list(change.values()) for change in answer["changes"]]
    changed = len({change["router"] for change in answer["changes"]})
    headline = f"This changes {counted(changed, 'router')}." if changed else "This changes no router."
    if (held := answer["routers"] - changed) > 0:
        headline += f" It holds {counted(held, 'other')} as they are."
    tables = [
        Table("Difference", ["router", "what", "now", "planned"], rows),
        Table("Work to do", ["before the plan can take full effect"], [[work] for work in answer["work"]]),
    ]
    print_view(View(headline, "", tables=tables), most_rows=len(rows) + len(answer["work"]))


def _wait(client: "Client", number: int, wait_s: float) -> dict[str, Any]:
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    ends_at, console = time.monotonic() + wait_s, Console(stderr=True)
    with Live(console=console if console.is_terminal else Console(quiet=True), transient=True) as line:
        while True:
            status: dict[str, Any] = client.get("status")
            rollout = status["rollout"]
            if rollout["finished"] or rollout["number"] != number or time.monotonic() >= ends_at:
                return status
            line.update(Text(f"Roll-out {number}: {progress_in_words(rollout)}"))
            time.sleep(POLL_S)


def _succeeded(rollout: dict[str, Any], number: int) -> bool:
    return bool(rollout["number"] == number and rollout["finished"] and not rollout["routers"]["failed"])


def _show_outcome(status: dict[str, Any], number: int) -> None:
    rollout = status["rollout"]
    if rollout["number"] != number:
        click.echo(f"\nRoll-out {number} was overtaken by roll-out {rollout['number']}.")
        return
    stage = "has finished" if rollout["finished"] else "goes on, as `fairmesh status` shows"
    click.echo(f"\nRoll-out {number} ({rollout['title']}) {stage}: {progress_in_words(rollout)}.")
    for problem in status["problems"][:10]:
        warn(": ".join(filter(None, (problem["router"], problem["text"]))))


def progress_in_words(rollout: dict[str, Any]) -> str:
    parts = [f"{n:,} {STATE_WORDS.get(state, state)}" for state, n in rollout["routers"].items() if n]
    parts += [f"{rollout['off_plan']:,} off the plan for now"] if rollout["off_plan"] else []
    return ", ".join(parts) or "no router reports"
