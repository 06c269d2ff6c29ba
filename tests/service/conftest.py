import pytest

from tests.service.parts import Bench
from tests.service.site import site  # noqa: F401


@pytest.fixture
def bench(tmp_path):
    made = Bench(tmp_path)
    yield made
    made.controller.store.close()
