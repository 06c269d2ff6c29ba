"""What the tests of packaging share."""

import json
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


def busybox_only(folder, **scripts):
    """A folder for PATH, with no programs but BusyBox's, as on a router, and these shell scripts."""
    folder.mkdir()
    applets = "awk busybox cat date env find grep md5sum mkdir mv rm sed seq sh sort sync tr uname"
    for applet in applets.split():
        (folder / applet).symlink_to(tool("busybox"))
    for name, script in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)
    return folder


def build_ipks(folder):
    """By package name. The .apk files lie beside them."""
    command = [sys.executable, OPENWRT / "build_ipk.py", "--output", folder]
    done = subprocess.run(command, capture_output=True, text=True)
    if "pip could not fetch" in done.stderr and "HASHES" not in done.stderr:
        pytest.skip("needs the bundled libraries, and pip cannot reach them")
    assert done.returncode == 0, done.stderr
    paths = map(Path, done.stdout.splitlines())
    return {path.name.partition("_")[0]: path for path in paths if path.suffix == ".ipk"}


def unpack(ipk, part, folder):
    """With tar, and not with the library that packed it."""
    folder.mkdir(parents=True, exist_ok=True)
    inner = subprocess.run(["tar", "-xzOf", ipk, f"./{part}.tar.gz"], capture_output=True, check=True).stdout
    subprocess.run(["tar", "-xz", "--keep-directory-symlink", "-C", folder], input=inner, check=True)
    return folder


class Uci:
    """The configuration behind the stand-in for `uci`, and the environment in which a program finds it."""

    def __init__(self, folder, packages, **scripts):
        self.folder = folder
        uci = f'exec {sys.executable} -IS {Path(__file__).with_name("uci.py")} "$@"'
        self.environment = {
            "PATH": str(busybox_only(folder / "bin", uci=uci, **scripts)),
            "UCI_DIR": str(folder),
        }
        self.write(packages)

    def read(self):
        return json.loads((self.folder / "committed").read_text())

    def write(self, packages):
        (self.folder / "committed").write_text(json.dumps(packages))
        (self.folder / "staged").unlink(missing_ok=True)

    def options(self, package, kind):
        return [options for found, _, options in self.read()[package] if found == kind]
