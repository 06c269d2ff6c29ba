"""CI does not pass by leaving the lab's tests out."""

import os
import re
import subprocess
import sys

import pytest

from tests.data import ROOT

TESTS = """
import pytest
from tests.data import community_file
from tests.namespaces import mesh

def test_namespaces(open_lab):
    open_lab(mesh("g"))

@pytest.mark.lab
def test_data():
    community_file("real/absent.json")
"""


@pytest.mark.parametrize(("ci", "outcome"), [("true", "1 failed, 1 skipped"), ("", "2 skipped")])
def test_without_namespaces_a_lab_test_fails_in_ci_and_is_skipped_elsewhere(tmp_path, ci, outcome):
    (tmp_path / "test_it.py").write_text(TESTS)
    for program in ("unshare", "nsenter"):
        (tmp_path / program).write_text("#!/bin/sh\necho 'Operation not permitted' >&2\nexit 1\n")
        (tmp_path / program).chmod(0o755)
    changes = {"CI": ci, "PATH": tmp_path, "PYTHONPATH": ROOT, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}

    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-rs", "-p", "tests.namespaces"],
        cwd=tmp_path,
        env=os.environ | changes,
        capture_output=True,
        text=True,
    )

    assert re.match(outcome, done.stdout.splitlines()[-1])
    assert "Operation not permitted" in done.stdout
