import re
import subprocess
import sys

import pytest

import fairmesh
from fairmesh.storage import write_whole
from tests.data import ROOT

MANUAL = (ROOT / "docs" / "planning.md").read_text()


def test_every_public_name_loads_and_is_in_the_manual():
    for name in set(fairmesh.__all__) - {"__version__"}:
        assert getattr(fairmesh, name).__name__ == name
        assert re.search(f"`{name}[`(]", MANUAL)


def test_the_manuals_example_runs(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec(re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1], names)
    assert fairmesh.verify_plan(names["network"], names["plan"]) == []


def test_help_loads_no_solver():
    program = (
        "import sys, fairmesh.cli as cli; cli.main(['--help'], standalone_mode=False); print(*sys.modules)"
    )
    shown = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert "import" in shown.split()
    assert not {"numpy", "scipy", "highspy", "numba", "networkx"} & set(shown.split())


def test_a_file_is_replaced_through_its_link_and_keeps_its_permissions(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(mode=0o600)
    link.symlink_to(real)
    write_whole(link, "new")
    assert (real.read_text(), real.stat().st_mode & 0o777, link.is_symlink()) == ("new", 0o600, True)


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def disk_full(_descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "plan.json").write_text("old")
    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(fairmesh.InputError, match="No space left"):
        write_whole(tmp_path / "plan.json", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
