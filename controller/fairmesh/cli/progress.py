"""The line that shows a search at work."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.text import Text

from fairmesh.planners.common.result import Progress
from fairmesh.report.summary import gap_text
from fairmesh.report.view import View
from fairmesh.text import figure


@contextmanager
def live_progress(view: View, time_limit_s: float) -> Iterator[Callable[[Progress], None] | None]:
    """Keep the best value, the bound and the gap on standard error, if a person is watching it."""
    if not sys.stderr.isatty():
        yield None
        return
    started_at = time.monotonic()
    latest = Progress(0.0, None, None)

    def update(progress: Progress) -> None:
        nonlocal latest
        latest = progress

    def line() -> Text:
        _, best, bound = latest
        return Text.assemble(
            (f"{time.monotonic() - started_at:4.1f} of {time_limit_s:g} s", "dim"),
            "  best ",
            (figure(best), "bold"),
            f"  bound {figure(bound)}  gap {gap_text(view, best, bound) or 'unknown'}",
            ("  Ctrl-C keeps the best plan", "dim"),
            no_wrap=True,
            overflow="ellipsis",
        )

    with Live(console=Console(stderr=True), get_renderable=line, transient=True, redirect_stdout=False):
        yield update
