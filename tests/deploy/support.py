"""What the tests of packaging share."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]
OPENWRT = CHECKOUT / "deploy/openwrt"


def tool(name):
    return shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin") or pytest.skip(f"needs {name}")


def debian_root(name):
    root = CHECKOUT / "build/roots" / name
    if not root.is_dir():
        pytest.skip(f"needs Debian's packages: run tests/deploy/fetch-root.sh {name}")
    return root


def run(*command, **options):
    """What it prints. If it fails, so does the test, and shows why."""
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
    return done.stdout


def build_ipks(folder):
    """By package name."""
    command = [sys.executable, OPENWRT / "build_ipk.py", "--output", folder]
    done = subprocess.run(command, capture_output=True, text=True)
    if "pip could not fetch" in done.stderr and "HASHES" not in done.stderr:
        pytest.skip("needs the bundled libraries, and pip cannot reach them")
    assert done.returncode == 0, done.stderr
    return {path.name.partition("_")[0]: path for path in map(Path, done.stdout.splitlines())}


def unpack(ipk, part, folder):
    """With tar, and not with the library that packed it."""
    folder.mkdir(parents=True, exist_ok=True)
    inner = subprocess.run(["tar", "-xzOf", ipk, f"./{part}.tar.gz"], capture_output=True, check=True).stdout
    subprocess.run(["tar", "-xz", "--keep-directory-symlink", "-C", folder], input=inner, check=True)
    return folder
