"""The system's programs that a lab runs."""

import os
import shutil
import sys
from pathlib import Path

from fairmesh_lab.lab.errors import LabUnavailableError

_DEBIAN_PACKAGES = {
    "unshare": "util-linux",
    "nsenter": "util-linux",
    "ip": "iproute2",
    "tc": "iproute2",
    "nft": "nftables",
}


def environment() -> dict[str, str]:
    """Ours, but with fairmesh's own commands on the path, and the sbin folders that a plain user's lacks."""
    folders = [str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"]
    return {**os.environ, "PATH": os.pathsep.join(folders)}


def is_installed(program: str) -> bool:
    return shutil.which(program, path=environment()["PATH"]) is not None


def require(*programs: str) -> None:
    if missing := [program for program in programs if not is_installed(program)]:
        packages = sorted({_DEBIAN_PACKAGES.get(program, program) for program in missing})
        raise LabUnavailableError(
            f"the lab needs {', '.join(missing)}; on Debian: apt-get install {' '.join(packages)}"
        )
