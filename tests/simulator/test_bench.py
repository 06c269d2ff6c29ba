from click.testing import CliRunner

from fairmesh.planners.forest import PLANNER
from fairmesh_lab.bench.planning import measure
from fairmesh_lab.cli import main
from tests.data import CASES, case


def test_the_benchmark_command_writes_a_page_with_its_plots(tmp_path):
    page = tmp_path / "benchmarks.md"
    done = CliRunner().invoke(
        main, ["bench", "agents", "--quick", "--cases", str(CASES), "--output", str(page)]
    )
    assert done.exit_code == 0
    assert "| Service level: 0.95 at worst | 1.000 at worst | yes |" in page.read_text()
    assert "(benchmarks/agents-1.svg)" in page.read_text()
    assert (tmp_path / "benchmarks" / "agents-1.svg").read_text().startswith("<svg")


def test_a_planner_is_not_charged_for_the_memory_of_whoever_measures_it():
    held = b"x" * 2**30
    measured = measure(PLANNER, case("diamond"), time_limit_s=5)
    assert measured.plan.service_level == 5
    assert 0 < measured.peak_mib < len(held) / 2**20
