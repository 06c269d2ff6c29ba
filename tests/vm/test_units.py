"""The shipped units under systemd. The library's agent runs from its unit unchanged."""

import json
import re

import pytest

from tests.deploy.support import debian_root
from tests.vm.image import runs_our_python

pytestmark = [pytest.mark.vm, pytest.mark.timeout(1800)]

AGENT = "fairmesh-agent"
CONFIG = "/etc/fairmesh/agent.toml"
CAP_NET_ADMIN, CAP_NET_RAW = 12, 13


def main_pid(guest):
    return int(guest.unit_property(AGENT, "MainPID"))


@pytest.fixture
def config_restored(guest):
    guest.run(f"cp {CONFIG} /tmp/kept.toml")
    yield
    guest.run(f"cp /tmp/kept.toml {CONFIG}; systemctl reload {AGENT}")


def test_the_sandbox_leaves_the_agent_what_it_needs_and_no_more(guest):
    pid = main_pid(guest)
    process = dict(re.findall(r"(\w+):\s+(\S+)", guest.run(f"cat /proc/{pid}/status")))
    assert process["Uid"] != "0"
    assert int(process["CapEff"], 16) == 1 << CAP_NET_ADMIN | 1 << CAP_NET_RAW
    assert process["Seccomp"] == "2"
    assert guest.run("stat -c '%u %a' /etc/fairmesh/mesh.key") == "0 600\n"  # so it came as a credential
    assert guest.attempt(f"nsenter --mount=/proc/{pid}/ns/mnt touch /etc/intruder")[0] != 0
    assert [guest.status(router)["problems"] for router in ("library", "tower", "school")] == [[], [], []]
    assert "fairmesh" in guest.run("nft list tables")
    assert "gateway" in guest.run("fairmesh-agent status")


@pytest.mark.usefixtures("config_restored")
def test_a_reload_takes_a_good_file_and_fails_at_a_bad_one(guest):
    pid = main_pid(guest)
    guest.run(f"sed -i '1a demand_mbps = 7' {CONFIG}; systemctl reload {AGENT}")
    guest.wait_for(lambda: guest.status("library")["demand_mbps"] == 7, "the new demand")
    assert guest.attempt(f"echo 'no such line' >>{CONFIG}; systemctl reload {AGENT}")[0] != 0
    assert (main_pid(guest), guest.status("library")["demand_mbps"]) == (pid, 7)


def test_a_restart_keeps_the_routes_and_a_stop_removes_them(guest):
    guest.run(f"systemctl restart {AGENT}")
    assert "left the routes in place" in guest.run(f"journalctl --no-pager --unit={AGENT} --lines=30")
    guest.wait_until_online("school")
    guest.run(f"systemctl stop {AGENT}")
    assert guest.unit_property(AGENT, "Result") == "success"
    assert guest.run("ip route show table all proto 70; ip -6 route show table all proto 70") == ""


def test_the_watchdog_replaces_an_agent_that_hangs(guest):
    hung = main_pid(guest)
    guest.run(f"kill -STOP {hung}")
    guest.wait_for(lambda: main_pid(guest) not in (0, hung), "a new agent")
    assert "Watchdog timeout" in guest.run(f"journalctl --no-pager --unit={AGENT}")
    guest.wait_until_online("school")


@pytest.mark.usefixtures("config_restored")
def test_the_controller_hears_an_agent_from_within_its_sandbox(guest):
    if not runs_our_python(debian_root("vm")):
        pytest.skip("the guest borrows this Python's libraries, and has another version")
    guest.run("mount -t 9p -o ro,cache=loose,msize=512000 libraries /opt/libraries")
    guest.run("start-broker; systemctl start fairmesh-controller")
    guest.run("fairmesh enroll library --state-dir /var/lib/fairmesh >/etc/fairmesh/control.key")
    table = '[controller]\\nbroker = "mqtt://127.0.0.1"\\nkey_file = "control.key"\\n'
    table += 'username = "library"\\npassword_file = "broker.password"\\n'
    guest.run(f"chmod 600 /etc/fairmesh/control.key; printf '{table}' >>{CONFIG}; systemctl restart {AGENT}")

    def routers():
        return json.loads(guest.run("wget -qO- http://127.0.0.1:8470/api/v1/routers"))

    guest.wait_for(lambda: "library" in json.dumps(routers()), "the library's report")
    assert "Service level" in guest.run("fairmesh plan forest --live --time-limit 120")
    guest.run("systemctl reload fairmesh-controller; systemctl stop fairmesh-controller")
    assert guest.unit_property("fairmesh-controller", "Result") == "success"
    assert guest.unit_property("fairmesh-controller", "NRestarts") == "0"
