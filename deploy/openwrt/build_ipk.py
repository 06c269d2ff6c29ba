#!/usr/bin/env python3
"""Build the OpenWrt packages without the SDK. They fit every architecture and every Python from 3.11."""

import argparse
import gzip
import hashlib
import io
import os
import re
import shutil
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from zipfile import ZipFile

HERE = Path(__file__).resolve().parent
CHECKOUT = HERE.parents[1]
RECIPE = HERE / "fairmesh-agent/Makefile"
FILES = HERE / "fairmesh-agent/files"
PINS = HERE / "bundled.txt"
AGENT = CHECKOUT / "agent/fairmesh_agent"
LIBRARY = "usr/lib/fairmesh"

# Of each library, the files that the agent can come to import.
USED = {
    "pyroute2": r"pyroute2/(__init__|common|netlink/(__init__|exceptions|rtnl/(__init__|\w+msg)))\.py",
    "aiomqtt": r"aiomqtt/\w+\.py",
    "paho-mqtt": r"paho/.*\.py",
    "prometheus-client": r"prometheus_client/(openmetrics/)?\w+\.py",
}

# The router compiles the sources, and what it writes is no file of the package.
FORGET_BYTECODE = f'find "$IPKG_INSTROOT/{LIBRARY}" -name __pycache__ -prune -exec rm -rf {{}} \\;'
OPENWRT_HOOKS = '. "$IPKG_INSTROOT/lib/functions.sh"'
SCRIPTS = {
    "postinst": [FORGET_BYTECODE, OPENWRT_HOOKS, 'default_postinst "$0" "$@"'],
    "prerm": [FORGET_BYTECODE, OPENWRT_HOOKS, 'default_prerm "$0" "$@"'],
}


class File(NamedTuple):
    content: bytes
    mode: int = 0o644


class Symlink(NamedTuple):
    target: str


Tree = dict[str, File | Symlink]


def package_trees(wheels: dict[str, Path]) -> dict[str, Tree]:
    def bundled(*names: str) -> Tree:
        return {path: file for name in names for path, file in library_files(name, wheels[name])}

    sources = {
        f"{LIBRARY}/{path.relative_to(AGENT.parent)}": File(path.read_bytes()) for path in AGENT.rglob("*.py")
    }
    system: Tree = {
        "etc/config/fairmesh": File((FILES / "fairmesh.config").read_bytes(), 0o600),
        # Where `fairmesh-agent status` and `check` look.
        "etc/fairmesh/agent.toml": Symlink("/var/etc/fairmesh.toml"),
        "etc/init.d/fairmesh": File((FILES / "fairmesh.init").read_bytes(), 0o755),
        "lib/upgrade/keep.d/fairmesh": File(b"/etc/fairmesh/\n"),
        "usr/bin/fairmesh-agent": File((FILES / "launcher.py").read_bytes(), 0o755),
        f"{LIBRARY}/render.sh": File((FILES / "render.sh").read_bytes()),
    }
    return {
        "fairmesh-agent": {**system, **sources, **bundled("pyroute2")},
        "fairmesh-agent-extras": bundled("aiomqtt", "paho-mqtt", "prometheus-client"),
    }


def library_files(name: str, wheel: Path) -> Iterator[tuple[str, File]]:
    with ZipFile(wheel) as archive:
        for path in archive.namelist():
            if re.fullmatch(USED[name], path):
                yield f"{LIBRARY}/{path}", File(archive.read(path))
            elif licence := re.fullmatch(r".*\.dist-info/licenses/(.+)", path):
                yield f"usr/share/licenses/fairmesh/{name}/{licence[1]}", File(archive.read(path))


def fetch_wheels(folder: Path) -> dict[str, Path]:
    """The pinned wheels. pip is asked only if the folder lacks one."""
    pins = re.findall(r"^(\S+)==(\S+) --hash=sha256:(\w+)$", PINS.read_text(), re.MULTILINE)
    wheels = {name: folder / f"{name.replace('-', '_')}-{tag}-py3-none-any.whl" for name, tag, _ in pins}
    if not all(sha256(wheels[name]) == digest for name, _, digest in pins):
        options = ["--quiet", "--no-deps", "--only-binary=:all:", "--require-hashes"]
        download = [sys.executable, "-m", "pip", "download", *options, "-r", str(PINS), "-d", str(folder)]
        if subprocess.run(download, check=False).returncode:
            sys.exit(f"build_ipk: pip could not fetch the libraries of {PINS}")
    return wheels


def sha256(path: Path) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None


def found(pattern: str, path: Path) -> str:
    match = re.search(pattern, path.read_text(), re.MULTILINE | re.DOTALL)
    return match[1] if match else ""


def version() -> str:
    upstream = found(r'^__version__ = "(.*?)"', AGENT / "__init__.py")
    return f"{upstream}-r{found(r'^PKG_RELEASE:=([0-9]+)', RECIPE)}"


def control_tree(name: str, tree: Tree) -> Tree:
    recipe = dict(re.findall(r"(\w+):=(.*)", found(rf"^define Package/{name}$(.*?)^endef", RECIPE)))
    fields = {
        "Package": name,
        "Version": version(),
        "Depends": ", ".join(re.findall(r"\+(\S+)", recipe["DEPENDS"])),
        "Section": recipe["SECTION"],
        "Architecture": recipe["PKGARCH"],
        "Installed-Size": sum(len(file.content) for file in tree.values() if isinstance(file, File)),
        "Description": recipe["TITLE"],
    }
    control: Tree = {"control": File("".join(f"{key}: {text}\n" for key, text in fields.items()).encode())}
    if conffiles := found(rf"^define Package/{name}/conffiles\n(.*?)^endef", RECIPE):
        control["conffiles"] = File(conffiles.encode())
    for script, lines in SCRIPTS.items():
        control[script] = File("\n".join(["#!/bin/sh", *lines, ""]).encode(), 0o755)
    return control


def tarball(tree: Tree) -> bytes:
    """In GNU's format, which opkg reads, and the same bytes at every build."""
    folders = {str(parent) for path in tree for parent in PurePosixPath(path).parents} - {"."}
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w", format=tarfile.GNU_FORMAT) as archive:
        for path in sorted({*folders, *tree}):
            member, content = tarfile.TarInfo(f"./{path}"), b""
            member.mtime = int(os.environ.get("SOURCE_DATE_EPOCH") or 0)
            match tree.get(path):
                case File(content, mode):
                    member.size, member.mode = len(content), mode
                case Symlink(target):
                    member.type, member.mode, member.linkname = tarfile.SYMTYPE, 0o777, target
                case None:
                    member.type, member.mode = tarfile.DIRTYPE, 0o755
            archive.addfile(member, io.BytesIO(content))
    return gzip.compress(packed.getvalue(), mtime=0)


def write_ipk(name: str, tree: Tree, folder: Path) -> Path:
    """OpenWrt's .ipk is a tarball of tarballs, unlike the ar archive of a .deb."""
    parts: Tree = {
        "debian-binary": File(b"2.0\n"),
        "control.tar.gz": File(tarball(control_tree(name, tree))),
        "data.tar.gz": File(tarball(tree)),
    }
    path = folder / f"{name}_{version()}_all.ipk"
    path.write_bytes(tarball(parts))
    return path


def write_unpacked(name: str, tree: Tree, folder: Path) -> Path:
    shutil.rmtree(folder / name, ignore_errors=True)
    for relative, file in tree.items():
        path = folder / name / relative
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(file, Symlink):
            path.symlink_to(file.target)
        else:
            path.write_bytes(file.content)
            path.chmod(file.mode)
    return folder / name


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=CHECKOUT / "dist", help="a folder (default: dist)")
    parser.add_argument(
        "--wheels", type=Path, default=CHECKOUT / "build/wheels", help="keeps them (default: build/wheels)"
    )
    parser.add_argument("--unpacked", action="store_true", help="write a folder for each, as the SDK needs")
    arguments = parser.parse_args()
    write = write_unpacked if arguments.unpacked else write_ipk
    try:
        arguments.output.mkdir(parents=True, exist_ok=True)
        for name, tree in package_trees(fetch_wheels(arguments.wheels)).items():
            print(write(name, tree, arguments.output))
    except OSError as error:
        sys.exit(f"build_ipk: {error.filename}: {error.strerror}")


if __name__ == "__main__":
    main()
