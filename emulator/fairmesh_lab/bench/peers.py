"""The daemons that the benchmarks compare, and the limits that an agent is held to."""

import compileall
import zlib
from pathlib import Path
from types import ModuleType

import fairmesh_agent
from fairmesh_lab.lab import programs
from fairmesh_lab.lab.daemons import babeld_version
from fairmesh_lab.lab.experiment import Setup
from fairmesh_lab.lab.releases import FIRST_RELEASE

FAIRMESH = "fairmesh"
RELEASE = f"release {FIRST_RELEASE}"
DEFAULT_BABELD = "babeld"
TUNED_BABELD = "babeld, tuned"

TUNING = ("default hello-interval 0.25", "smoothing-half-life 0", "link-detect true")
SETUPS = {
    FAIRMESH: Setup(),
    RELEASE: Setup(release=FIRST_RELEASE),
    DEFAULT_BABELD: Setup(daemon="babeld"),
    TUNED_BABELD: Setup(daemon="babeld", babeld_settings=TUNING),
}

RESIDENT_MIB = 36
BUSY_CPU_SHARE = 0.02


def prepare() -> None:
    """Raises `LabUnavailableError` without babeld."""
    programs.require("babeld")
    # An installed agent has its bytecode, but one in a checkout might compile itself at every start.
    compileall.compile_dir(fairmesh_agent.__path__[0], quiet=2)


def source_checksum(package: ModuleType) -> str:
    sources = sorted(Path(package.__path__[0]).rglob("*.py"))
    return f"{zlib.crc32(b''.join(map(Path.read_bytes, sources))):08x}"


def version_of(daemon: str) -> str:
    if daemon == FAIRMESH:
        return f"{daemon} {source_checksum(fairmesh_agent)}"
    return daemon if daemon == RELEASE else f"{daemon} {babeld_version()}"


def about_babeld() -> str:
    return (
        f"babeld {babeld_version()} does not authenticate, and runs with `type wireless` and "
        "[an uplink check](lab.md#babeld)"
    )
