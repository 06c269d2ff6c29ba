"""Progress on standard error: a line for each stage that is done, and a live one for the present stage."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from rich.console import Console
from rich.live import Live
from rich.text import Text


class Stages:
    def __init__(self) -> None:
        self._console = Console(stderr=True, highlight=False, soft_wrap=True)
        self._stage = self._detail = ""
        self._began_at = time.monotonic()
        self._live = Live(
            console=self._console, get_renderable=self._line, transient=True, redirect_stdout=False
        )

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self("", "")
        self._live.stop()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """End the present stage, and leave the terminal to others for a moment."""
        self.__exit__()
        yield
        self.__enter__()

    def __call__(self, stage: str, detail: str) -> None:
        done = self._line() if self._stage and stage != self._stage else None
        if stage != self._stage:
            self._began_at = time.monotonic()
        self._stage, self._detail = stage, detail
        if done:
            self._live.refresh()
            self._console.print(done)

    def _line(self) -> Text:
        if not self._stage:
            return Text()
        elapsed = f"{time.monotonic() - self._began_at:5.1f} s  "
        return Text.assemble((elapsed, "dim"), f"{self._stage}: {self._detail}")
