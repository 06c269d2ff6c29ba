import pytest

from fairmesh.planners.slots import warm_up


@pytest.fixture(autouse=True)
def compiled_from_the_start(monkeypatch):
    """Over many small networks, compiling once is quicker than sparing each of them the wait."""
    monkeypatch.setattr(warm_up, "_LONGEST_S", 0.0)
