"""Where the tests find their networks."""

import os
from pathlib import Path

import pytest

from fairmesh.network import load_network

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
# Other people's data is not ours to ship, so it is read where it lies.
COMMUNITY_DATA = Path(os.environ.get("FAIRMESH_DATA", ROOT.parent / "shared" / "networks"))


def case(name):
    return load_network(CASES / f"{name}.json")


def community_file(relative):
    """A file under real/ or formats/. The test is skipped where it is absent."""
    path = COMMUNITY_DATA / relative
    if not path.exists():
        pytest.skip(f"{relative} is not under FAIRMESH_DATA")
    return path
