"""The benchmark page, in Markdown, with its plots."""

import os
import platform
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path

from fairmesh.report.svg import bar_chart
from fairmesh.storage import write_whole
from fairmesh_lab.bench.section import Section

PLOT_FOLDER = "benchmarks"


def write_page(path: Path, sections: Mapping[str, Section], skipped: Mapping[str, str], command: str) -> None:
    lines = [
        "# Benchmarks",
        "",
        f"Written by `{command}` on {date.today().isoformat()}. Do not edit it by hand.",
        "",
        f"Hardware: {_processor()}, {os.cpu_count()} cores; Linux {platform.release().split('-')[0]}, "
        f"Python {platform.python_version()}. Comparisons are with peers in the same run. Nothing here was "
        "measured on a real router or over a real radio.",
        "",
        *_summary(sections, skipped),
    ]
    for name, section in sections.items():
        lines += _section(name, section, path.parent)
    write_whole(path, "\n".join(lines))


def _processor() -> str:
    with Path("/proc/cpuinfo").open() as lines:
        names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
        return next(names, platform.machine())


def _table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    for cells in (columns, ["---"] * len(columns), *rows):
        yield "| " + " | ".join(cell.replace("|", "\\|").replace("\n", " ") for cell in cells) + " |"
    yield ""


def _summary(sections: Mapping[str, Section], skipped: Mapping[str, str]) -> Iterator[str]:
    rows = [
        [
            f"[{name}](#{name})",
            f"{sum(target.met for target in section.targets)} of {len(section.targets)}",
            "; ".join(target.wanted for target in section.targets if not target.met),
        ]
        for name, section in sections.items()
    ]
    yield from _table(
        ["suite", "targets met", "missed"], [*rows, *([n, "not run", why] for n, why in skipped.items())]
    )


def _section(name: str, section: Section, folder: Path) -> Iterator[str]:
    yield from (f'<a id="{name}"></a>', "", f"## {section.title}", "", section.method.strip(), "")
    verdicts = [[t.wanted, t.measured, "yes" if t.met else "**no**"] for t in section.targets]
    yield from _table(["target", "measured", "met"], verdicts)
    for table in section.tables:
        if table.rows:
            yield from (f"### {table.title}", "")
            yield from _table(table.columns, table.rows)
    for number, chart in enumerate(section.charts, start=1):
        relative = f"{PLOT_FOLDER}/{name}-{number}.svg"
        (folder / PLOT_FOLDER).mkdir(exist_ok=True)
        write_whole(folder / relative, str(bar_chart(chart, width=720)))
        yield from (f"![{chart.title}]({relative})", "")
