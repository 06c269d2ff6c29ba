import pytest

from tests.service.parts import Bench


@pytest.fixture
def bench(tmp_path):
    made = Bench(tmp_path)
    yield made
    made.controller.store.close()
