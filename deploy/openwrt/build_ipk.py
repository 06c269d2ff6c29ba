#!/usr/bin/env python3
"""Build the packages for opkg and apk, without the SDK. They fit any architecture, and Python from 3.11."""

import argparse
import runpy
import subprocess
import sys
from pathlib import Path

from packager.contents import CHECKOUT, OPENWRT, package_trees
from packager.formats import write_apk, write_ipk
from packager.recipe import read_recipe
from packager.tree import write_tree


def package_version() -> str:
    upstream = runpy.run_path(str(CHECKOUT / "agent/fairmesh_agent/__init__.py"))["__version__"]
    release = subprocess.run(["sh", OPENWRT / "release.sh"], stdout=subprocess.PIPE, text=True, check=False)
    if release.returncode:
        sys.exit("build_ipk: release.sh could not number the packages")
    return f"{upstream}-r{release.stdout.strip()}"


def build(output: Path, wheels: Path, unpacked: bool) -> None:
    output.mkdir(parents=True, exist_ok=True)
    version = package_version()
    for name, tree in package_trees(wheels).items():
        if unpacked:
            write_tree(tree, output / name)
            print(output / name)
            continue
        # Or `scp dist/*.ipk` would take several versions.
        for earlier in [*output.glob(f"{name}_*_all.ipk"), *output.glob(f"{name}-[0-9]*.apk")]:
            earlier.unlink()
        recipe = read_recipe(name, tree)
        for write in (write_ipk, write_apk):
            print(write(recipe, version, tree, output))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=CHECKOUT / "dist", help="a folder (default: dist)")
    parser.add_argument(
        "--wheels", type=Path, default=CHECKOUT / "build/wheels", help="keeps them (default: build/wheels)"
    )
    parser.add_argument("--unpacked", action="store_true", help="write a folder for each, as the SDK needs")
    arguments = parser.parse_args()
    try:
        build(arguments.output, arguments.wheels, arguments.unpacked)
    except OSError as error:
        sys.exit(f"build_ipk: {error}")


if __name__ == "__main__":
    main()
