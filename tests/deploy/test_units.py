"""What systemd says of the units without running them. tests/vm runs them."""

import re
import shutil

import pytest

from tests.deploy.support import CHECKOUT, run, tool

# systemd's exposure, from 0 to 100. A service without a sandbox has 96.
MOST_EXPOSURE = {"fairmesh-agent.service": 20, "fairmesh-controller.service": 16}
UNITS = sorted(path.name for path in (CHECKOUT / "systemd").glob("*.service"))


def granted_to_the_agent(setting):
    unit = (CHECKOUT / "systemd/fairmesh-agent.service").read_text()
    return set(re.search(rf"^{setting}=(.*)", unit, re.MULTILINE)[1].split())


@pytest.mark.parametrize("unit", UNITS)
def test_systemd_finds_no_fault(unit, tmp_path):
    for folder in ("usr/bin", "etc/systemd/system"):
        (tmp_path / folder).mkdir(parents=True)
    for program in ("fairmesh", "fairmesh-agent", "kill"):
        (tmp_path / "usr/bin" / program).touch(0o755)
    installed = shutil.copy(CHECKOUT / "systemd" / unit, tmp_path / "etc/systemd/system")
    # Without --recursive-errors, an unknown key is only a warning.
    run(tool("systemd-analyze"), "verify", "--recursive-errors=no", f"--root={tmp_path}", installed)


@pytest.mark.parametrize("unit", UNITS)
def test_the_sandbox_stays_tight(unit):
    threshold = f"--threshold={MOST_EXPOSURE[unit]}"
    run(tool("systemd-analyze"), "security", "--offline=true", threshold, CHECKOUT / "systemd" / unit)


def test_the_agent_may_open_every_kind_of_socket_that_it_names():
    sources = "".join(path.read_text() for path in (CHECKOUT / "agent/fairmesh_agent").rglob("*.py"))
    named = set(re.findall(r"socket\.(AF_\w+)", sources)) - {"AF_UNSPEC"}
    assert named == granted_to_the_agent("RestrictAddressFamilies")
