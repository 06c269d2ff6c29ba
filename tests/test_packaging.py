"""What is built holds all that it needs outside a checkout."""

import subprocess
import sys
import zipfile

import pytest

from tests.data import ROOT


def wheel_names(project, folder):
    command = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    subprocess.run(command, cwd=project, check=True, capture_output=True)
    (wheel,) = folder.glob("*.whl")
    return {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}


def source_names(*packages):
    files = (
        (package, path) for package in packages for path in (ROOT / package).rglob("*") if path.is_file()
    )
    return {
        str(path.relative_to((ROOT / package).parent))
        for package, path in files
        if "__pycache__" not in path.parts
    }


@pytest.mark.parametrize(
    ("project", "packages"),
    [
        (".", ["agent/fairmesh_agent", "controller/fairmesh", "emulator/fairmesh_lab"]),
        ("agent", ["agent/fairmesh_agent"]),
    ],
)
def test_a_wheel_has_every_file_of_its_packages_and_no_other(tmp_path, project, packages):
    assert wheel_names(ROOT / project, tmp_path) == source_names(*packages)
