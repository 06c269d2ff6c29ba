"""Which files go in which package."""

import hashlib
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from zipfile import ZipFile

from packager.tree import File, Symlink, Tree, read_tree

OPENWRT = Path(__file__).resolve().parents[1]
CHECKOUT = OPENWRT.parents[1]
PINS = OPENWRT / "bundled.txt"
LIBRARY = "usr/lib/fairmesh"

# Of each library, the files that the agent can come to import.
USED = {
    "pyroute2": r"pyroute2/(__init__|common|netlink/(__init__|exceptions|rtnl/(__init__|ifaddrmsg)))\.py",
    "aiomqtt": r"aiomqtt/\w+\.py",
    "paho-mqtt": r"paho/.*\.py",
    "prometheus-client": r"prometheus_client/(openmetrics/)?\w+\.py",
}


def package_trees(wheels_dir: Path) -> dict[str, Tree]:
    wheels = _fetch_wheels(wheels_dir)

    def bundled(*names: str) -> Tree:
        return {path: file for name in names for path, file in _library_files(name, wheels[name])}

    files = OPENWRT / "fairmesh-agent/files"
    agent = read_tree(files) | bundled("pyroute2")
    for path, file in read_tree(CHECKOUT / "agent/fairmesh_agent").items():
        if path.endswith(".py"):
            agent[f"{LIBRARY}/fairmesh_agent/{path}"] = file
    agent["etc/config/fairmesh"] = File((files / "etc/config/fairmesh").read_bytes(), 0o600)
    # Where `fairmesh-agent status` and `check` look.
    agent["etc/fairmesh/agent.toml"] = Symlink("/var/etc/fairmesh.toml")
    return {
        "fairmesh-agent": agent,
        "fairmesh-agent-extras": bundled("aiomqtt", "paho-mqtt", "prometheus-client"),
        "luci-app-fairmesh": read_tree(OPENWRT / "luci-app-fairmesh/files"),
    }


def _library_files(name: str, wheel: Path) -> Iterator[tuple[str, File]]:
    with ZipFile(wheel) as archive:
        for path in archive.namelist():
            if re.fullmatch(USED[name], path):
                yield f"{LIBRARY}/{path}", File(archive.read(path))
            elif licence := re.fullmatch(r".*\.dist-info/licenses/(.+)", path):
                yield f"usr/share/licenses/fairmesh/{name}/{licence[1]}", File(archive.read(path))


def _fetch_wheels(folder: Path) -> dict[str, Path]:
    """The pinned wheels. pip is asked only if the folder lacks one."""
    pins = re.findall(r"^(\S+)==(\S+) --hash=sha256:(\w+)$", PINS.read_text(), re.MULTILINE)
    wheels = {name: folder / f"{name.replace('-', '_')}-{tag}-py3-none-any.whl" for name, tag, _ in pins}
    if not all(_sha256(wheels[name]) == digest for name, _, digest in pins):
        options = ["--quiet", "--no-deps", "--only-binary=:all:", "--require-hashes"]
        download = [sys.executable, "-m", "pip", "download", *options, "-r", str(PINS), "-d", str(folder)]
        if subprocess.run(download, check=False).returncode:
            sys.exit(f"build_ipk: pip could not fetch the libraries of {PINS}")
    return wheels


def _sha256(path: Path) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None
