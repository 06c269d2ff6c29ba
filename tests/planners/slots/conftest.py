import pytest

from fairmesh.planners.slots import tiny


@pytest.fixture(autouse=True)
def compiled_from_the_start(monkeypatch):
    """Over many small networks, compiling once is quicker than sparing each of them the wait."""
    monkeypatch.setattr(tiny, "_LONGEST_S", 0.0)
