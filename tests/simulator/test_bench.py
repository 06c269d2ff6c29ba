from click.testing import CliRunner

from fairmesh_lab.cli import main
from tests.data import CASES


def test_the_benchmark_command_writes_a_page_with_its_plots(tmp_path):
    page = tmp_path / "benchmarks.md"
    done = CliRunner().invoke(
        main, ["bench", "agents", "--quick", "--cases", str(CASES), "--output", str(page)]
    )
    assert done.exit_code == 0
    assert "| Service level: 0.90 on each mesh | 1.000 at worst | yes |" in page.read_text()
    assert "(benchmarks/agents-1.svg)" in page.read_text()
    assert (tmp_path / "benchmarks" / "agents-1.svg").read_text().startswith("<svg")
