"""A lab is sealed off from its host, and goes without a trace."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from fairmesh_lab.lab import LabError, LabTimeoutError, Service
from fairmesh_lab.lab.waiting import wait_for
from tests.data import ROOT
from tests.namespaces import lab_or_skip, mesh

pytestmark = pytest.mark.lab

# It has no capabilities, but can still read a checkout in root's home.
AS_PLAIN_USER = ["unshare", "--user", "--map-user=1000", "--map-group=1000"]

OWNER = """
import json, sys
from fairmesh_lab.lab import Lab
from tests.namespaces import mesh

lab = Lab(mesh("a-b-g"))
lab.start()
lab.wait_until_online()
lab["a"].spawn("setsid sleep 600 & trap '' TERM HUP; sleep 600")
print(json.dumps([machine.pid for machine in (lab.internet, *lab.routers.values())]), flush=True)
sys.stdin.read()
"""


def processes():
    """Each living process's parent and network namespace."""
    found = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            parent = int((folder / "stat").read_text().rpartition(")")[2].split()[1])
            found[int(folder.name)] = parent, os.readlink(folder / "ns/net")
    return found


def descendants(ancestor, table):
    children = [pid for pid, (parent, _) in table.items() if parent == ancestor]
    return {ancestor}.union(*(descendants(child, table) for child in children))


def skip_unless_labs_run(prefix):
    lab_or_skip(mesh("g")).close()
    if prefix and subprocess.run([*prefix, "unshare", "--map-root-user", "--net", "true"]).returncode:
        pytest.skip("user namespaces are not allowed here")


def host_network():
    return socket.if_nameindex(), Path("/proc/net/route").read_text(), Path("/proc/self/mounts").read_text()


@pytest.mark.parametrize("prefix", [[], AS_PLAIN_USER], ids=["as is", "unprivileged"])
def test_a_lab_killed_with_sigkill_leaves_nothing_behind(prefix, tmp_path):
    skip_unless_labs_run(prefix)
    before = host_network()
    folders = dict.fromkeys(("HOME", "TMPDIR", "XDG_RUNTIME_DIR"), str(tmp_path))
    with subprocess.Popen(
        [*prefix, sys.executable, "-c", OWNER],
        cwd=tmp_path,
        env=os.environ | folders | {"PYTHONPATH": str(ROOT)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as owner:
        machines = json.loads(owner.stdout.readline())
        table = processes()
        ours = {(pid, table[pid][1]) for pid in descendants(owner.pid, table)}
        assert {pid for pid, _ in ours} > set(machines)
        assert host_network() == before
        # Held open, so that the kernel cannot give their numbers to another lab meanwhile.
        inside = {namespace: pid for pid, namespace in ours if namespace != table[owner.pid][1]}
        held = [os.open(f"/proc/{pid}/ns/net", os.O_RDONLY) for pid in inside.values()]

        owner.send_signal(signal.SIGKILL)

        def nothing_is_left():
            left = {(pid, namespace) for pid, (_, namespace) in processes().items()}
            return not any(process in ours or process[1] in inside for process in left)

        wait_for(nothing_is_left, "every process of the lab to end")
    for descriptor in held:
        os.close(descriptor)
    assert host_network() == before
    assert list(tmp_path.iterdir()) == []


def test_a_plain_user_can_wire_more_links_than_one_nftables_transaction_holds():
    skip_unless_labs_run(AS_PLAIN_USER)
    script = """
from fairmesh_lab.lab import Lab
from tests.namespaces import mesh
with Lab(mesh(*(f"a{i}-b{j}" for i in range(10) for j in range(10)), loss=0.1, source_radio="r")) as lab:
    print(len(lab["a0"].run("ip -oneline link").stdout.splitlines()))
"""
    done = subprocess.run(
        [*AS_PLAIN_USER, sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True
    )

    assert (done.stdout, done.stderr) == ("11\n", "")


def test_closing_a_lab_gives_back_every_descriptor_and_process():
    lab_or_skip(mesh("g")).close()
    descriptors = set(os.listdir("/proc/self/fd"))
    ours = descendants(os.getpid(), processes())

    with lab_or_skip(mesh("a-g")) as lab:
        lab["a"].spawn("sleep 600")
        lab["a"].next_hop()

    assert set(os.listdir("/proc/self/fd")) <= descriptors
    assert descendants(os.getpid(), processes()) <= ours


def test_routers_and_labs_see_nothing_of_each_other(open_lab):
    one, other = open_lab(mesh("a-g")), open_lab(mesh("a-g"))
    one["a"].run("echo mine > /run/note")
    one["a"].spawn("sleep 600")
    one.faults.cut_uplink("g")

    assert one["a"].path("/run/note").read_text() == "mine\n"
    assert not one["g"].path("/run/note").exists()
    assert not other["a"].path("/run/note").exists()
    assert other["a"].run("echo /proc/[0-9]*").stdout.split() == ["/proc/1", "/proc/2"]
    assert other["g"].run("ls /sys/class/net").stdout.split() == ["lo", "m0", "wan"]
    other.wait_until_online(["g"])


@pytest.fixture
def as_under_nohup():
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    yield
    signal.signal(signal.SIGHUP, before)


@pytest.mark.usefixtures("as_under_nohup")
def test_signals_reach_the_program_and_its_death_is_reported(open_lab):
    lab = open_lab(mesh("g"))
    script = "trap 'echo reloaded' HUP; trap 'exit 3' TERM; echo ready; while :; do sleep 0.05; done"
    service = lab.serve("toy", script)
    lab.wait_for(lambda: "ready" in service.log(), "it to start")

    service.signal(signal.SIGHUP)
    lab.wait_for(lambda: "reloaded" in service.log(), "it to get the signal")
    assert service.stop() == 3

    service.start()
    service.signal(signal.SIGSTOP)
    service.signal(signal.SIGKILL)
    with pytest.raises(LabError, match="toy has ended on internet:\nready\nreloaded"):
        lab.wait_for(lambda: False, "the impossible")


def test_a_command_that_fails_or_hangs_is_named(open_lab):
    gateway = open_lab(mesh("g"))["g"]

    with pytest.raises(LabError, match=r"g: `ip link show dev m9` failed .* does not exist"):
        gateway.run("ip link show dev m9")
    with pytest.raises(LabTimeoutError, match=r"`sleep 600` ran for over 0\.1 s"):
        gateway.run(["sleep", "600"], timeout_s=0.1)
    with pytest.raises(LabError, match="idle is not running on g"):
        Service(gateway, "idle", "true").resident_mib()


def test_a_service_of_the_internet_host_can_be_offered_on_loopback(open_lab):
    lab = open_lab(mesh("g"))
    lab.internet.path("/run/page").write_text("x" * 300_000)
    lab.serve("web", [sys.executable, "-m", "http.server", "--directory", "/run", "8080"], port=8080)

    with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{lab.forward(8080)}/page") as page:
        assert page.read() == b"x" * 300_000
