"""Each suite's section of the benchmark page can be rewritten alone."""

from fairmesh_lab.bench.page import write_page
from fairmesh_lab.bench.section import Section, Target
from tests.data import ROOT


def section(title, *met):
    return Section(title, "How.", [Target(f"{title} | {n}", "1 s", verdict) for n, verdict in enumerate(met)])


def test_a_run_replaces_its_own_sections_and_keeps_the_others(tmp_path):
    page = tmp_path / "page.md"
    write_page(page, {"slots": section("Old slots", True), "forest": section("Forest", True, False)}, "one")

    write_page(
        page, {"slots": section("New slots", False), "forest": "it failed", "relays": "no time"}, "two"
    )

    text = page.read_text()
    assert "Old slots" not in text
    assert text.index("## Forest\n\nMeasured by `one`") < text.index("## New slots\n\nMeasured by `two`")
    assert "| [forest](#forest) | 1 of 2 | Forest \\| 1 |\n| [slots](#slots) | 0 of 1 | New slots" in text
    assert "| relays | not run | no time |" in text
    assert "| evening | not run |  |" in text


def test_the_manual_s_page_loses_no_section(tmp_path):
    page, before = tmp_path / "page.md", (ROOT / "docs" / "benchmarks.md").read_text()
    page.write_text(before)

    write_page(page, {}, "nothing")

    assert set(before[before.index("<a id=") :].splitlines()) <= set(page.read_text().splitlines())
