import pytest


@pytest.fixture(autouse=True, scope="package")
def short_polish():
    """The planners of channels and forests take all the time that they get, and no test needs their gain."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fairmesh.design.designer._MOST_POLISH_S", 0.6)
        yield
