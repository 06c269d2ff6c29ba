"""The benchmark page, in Markdown, with its plots."""

import os
import platform
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path

from fairmesh.report.svg import bar_chart
from fairmesh.storage import write_whole
from fairmesh_lab.bench.section import Section
from fairmesh_lab.bench.suites import SUITES

PLOT_FOLDER = "benchmarks"

_INTRODUCTION = (
    "`fairmesh-lab bench` writes this page, a section for each suite. Do not edit it by hand. Comparisons "
    "are with peers on the same machine. Nothing here was measured on a real router or over a real radio."
)
_SECTION = re.compile(r'^<a id="([\w-]+)"></a>$.*?(?=^<a id="|\Z)', re.MULTILINE | re.DOTALL)
_VERDICTS = re.compile(r"^\| target \| measured \| met \|\n.*\n((?:\|.*\n)*)", re.MULTILINE)
_MISSED = "**no**"


def write_page(path: Path, results: Mapping[str, Section | str], command: str) -> None:
    """Rewrite the sections of these suites, and keep the others. A text says why a suite was not run."""
    earlier = path.read_text("utf-8", "replace") if path.is_file() else ""
    texts = {found[1]: found[0].rstrip() + "\n" for found in _SECTION.finditer(earlier)}
    skipped = dict.fromkeys(SUITES, "")
    for name, result in results.items():
        if isinstance(result, Section):
            texts[name] = "\n".join(_section(name, result, path.parent, command))
        elif name not in texts:
            skipped[name] = result
    texts = {name: texts[name] for name in SUITES if name in texts}
    rows = [*map(_summary, texts, texts.values())]
    rows += [[name, "not run", why] for name, why in skipped.items() if name not in texts]
    summary = _table(["suite", "targets met", "missed"], rows)
    write_whole(path, "\n".join(["# Benchmarks", "", _INTRODUCTION, "", *summary, *texts.values()]))


def _provenance(command: str) -> str:
    return (
        f"Measured by `{command}` on {date.today().isoformat()}. Hardware: {_processor()}, "
        f"{os.cpu_count()} cores; Linux {platform.release().split('-')[0]}, "
        f"Python {platform.python_version()}."
    )


def _processor() -> str:
    with Path("/proc/cpuinfo").open() as lines:
        names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
        return next(names, platform.machine())


def _table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    for cells in (columns, ["---"] * len(columns), *rows):
        yield "| " + " | ".join(cell.replace("|", "\\|").replace("\n", " ") for cell in cells) + " |"
    yield ""


def _summary(name: str, text: str) -> list[str]:
    """From the section's own text, which is all that remains of an earlier run."""
    found = _VERDICTS.search(text)
    rows = [line[2:-2].split(" | ") for line in found[1].splitlines()] if found else []
    missed = [row[0].replace("\\|", "|") for row in rows if row[-1] == _MISSED]
    return [f"[{name}](#{name})", f"{len(rows) - len(missed)} of {len(rows)}", "; ".join(missed)]


def _section(name: str, section: Section, folder: Path, command: str) -> Iterator[str]:
    yield from (f'<a id="{name}"></a>', "", f"## {section.title}", "", _provenance(command), "")
    yield from (section.method.strip(), "")
    verdicts = [[t.wanted, t.measured, "yes" if t.met else _MISSED] for t in section.targets]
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
