import pytest

from tests.deploy.support import build_ipks


@pytest.fixture(scope="session")
def ipks(tmp_path_factory):
    return build_ipks(tmp_path_factory.mktemp("ipks"))
