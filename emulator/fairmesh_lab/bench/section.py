"""What a benchmark suite is given, and what it hands back for the benchmark page."""

from dataclasses import dataclass, field
from pathlib import Path

from fairmesh.report.view import BarChart, Table


@dataclass(frozen=True)
class Inputs:
    cases: Path
    """The generated cases that come with the repository."""
    real: Path | None
    """Community meshes, which do not. Rows that need them are left out when they are absent."""
    quick: bool = False
    """Only show that the suite runs: the smallest case, in a few seconds."""
    seeds: int = 3
    """How many evenings each daemon gets of each case, and how many labs in the routing suite."""
    release_seeds: int | None = None
    """The same for the first release, if it is to get fewer."""
    cores: float = 1.5
    """How many of them labs that run side by side may fill."""
    results: Path | None = None
    """Where each evening's result is stored, and looked for before it is played."""


@dataclass(frozen=True)
class Target:
    wanted: str
    measured: str
    met: bool


@dataclass(frozen=True)
class Section:
    title: str
    method: str
    """Markdown: what was run, and how to read the figures."""
    targets: list[Target] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    charts: list[BarChart] = field(default_factory=list)
