import platform
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from tests.deploy.support import debian_root, tool
from tests.vm.guest import Guest
from tests.vm.image import build_image


@pytest.fixture(scope="session")
def machine():
    """Booted once, with its radios meshed."""
    tool("qemu-system-x86_64")
    if platform.machine() != "x86_64":
        pytest.skip("needs an x86-64 machine, to build the image with the guest's BusyBox")
    debian = debian_root("vm")
    with tempfile.TemporaryDirectory() as folder, closing(Guest(*build_image(debian, Path(folder)))) as guest:
        guest.wait_for_shell()
        guest.run("build-mesh")
        yield guest


@pytest.fixture
def guest(machine):
    """With all agents running and the school online. pytest shows the journal if the test fails."""
    machine.run("systemctl start fairmesh-agent agent-in@tower agent-in@school")
    machine.wait_until_online("school")
    yield machine
    print(machine.run("journalctl --no-pager --lines=60"))
