"""The agent as a service: restarts, reloads, broken disks, floods, and its service manager."""

import json
import secrets
import signal
import socket
import sys
from itertools import count, islice

import pytest

from fairmesh_agent.protocol.wire.envelope import GROUP, PORT
from fairmesh_lab.lab import Stream
from tests.agent.support import online, ours, reload, settled, start, status, wait_for_problem
from tests.namespaces import mesh

pytestmark = pytest.mark.lab


@pytest.mark.parametrize(
    ("name", "how"), [("b", signal.SIGKILL), ("b", signal.SIGUSR1), ("g1", signal.SIGUSR1)]
)
def test_a_restart_takes_over_the_routes_and_loses_no_packet(open_lab, name, how):
    lab = online(open_lab, mesh("a-b-g1"))
    router = lab[name]
    before, routes = settled(lab, router), status(router)["routes"]

    with Stream(lab["a"]) as stream:
        stream.wait_until_flowing(packets=15)
        router.agent.stop(how)
        assert ours(router) == before
        router.agent.start()
        lab.wait_for(lambda: status(router)["routes"] == routes, "the children to be learnt again")
        stream.wait_until_flowing()

    assert settled(lab, router) == before
    assert stream.lost == 0


def test_inherited_routes_that_nobody_confirms_are_removed(open_lab):
    lab = online(open_lab, mesh("a-b-g1"))
    a, b = lab["a"], lab["b"]
    b.agent.kill()
    a.agent.stop()
    lab["g1"].agent.stop()

    b.agent.configure(kernel={"grace_s": 600})
    b.agent.start()
    lab.wait_for(b.agent.status, "the agent")
    assert (b.next_hop(), b.next_hop(a.address[6])) == ("g1", "a")

    b.agent.kill()
    b.agent.configure(kernel={"grace_s": 0.2})
    b.agent.start()
    lab.wait_for(lambda: not any("fe80:" in entry for entry in ours(b)), "the old routes to go")


def test_keys_rotate_by_reload_without_loss_and_never_show(open_lab):
    lab = online(open_lab, mesh("a-b-g1"))
    old, new = lab.key, secrets.token_hex(32)

    with Stream(lab["a"]) as stream:
        stream.wait_until_flowing()
        for keys in ([old, new], [new, old], [new]):
            for router in lab.routers.values():
                router.path("/run/mesh.key").write_text("\n".join(keys))
                reload(lab, router, key=None, key_file="mesh.key", log_level="debug")
            stream.wait_until_flowing(packets=10)

    assert stream.lost == 0
    for router in lab.routers.values():
        told = router.agent.log() + json.dumps(status(router))
        assert status(router)["counters"]["parent_losses"] == status(router)["rejected"]["bad_mac"] == 0
        assert not any(key[:16] in told for key in (old, new))

    lab["a"].agent.configure(key=old, key_file=None)
    lab["a"].agent.restart()
    lab.wait_for(lambda: status(lab["b"])["rejected"]["bad_mac"], "the old key to be refused")
    assert lab["a"].next_hop() is None


def test_a_bad_reload_is_named_and_changes_nothing(open_lab):
    lab = online(open_lab, mesh("a-g1"))
    a = lab["a"]
    before = settled(lab, a)

    a.agent.reload(demand_mpbs=3)
    wait_for_problem(lab, a, "did you mean 'demand_mbps'")
    a.agent.reload(demand_mpbs=None, kernel={"table": 90})
    wait_for_problem(lab, a, "to change [kernel] table, stop the agent")
    assert ours(a) == before

    reload(lab, a, kernel=None, demand_mbps=3, announce=["10.99.9.0/24"])
    assert (status(a)["demand_mbps"], status(a)["problems"]) == (3, [])
    lab.wait_for(lambda: status(lab["g1"])["routes"] == {"10.99.9.0/24": "a"}, "the new prefix")


@pytest.mark.parametrize("options", ["ro", "nr_inodes=1"], ids=["read-only", "full"])
def test_a_broken_disk_does_not_stop_routing_or_status(open_lab, options):
    lab = open_lab(mesh("a-g1"))
    a = lab["a"]
    a.run(f"mkdir /run/flash; mount -t tmpfs -o {options} flash /run/flash")
    a.agent.configure(state_dir="/run/flash/fairmesh")
    a.agent.command = ["sh", "-c", 'exec "$@" >/dev/full 2>&1', "-", *a.agent.command]
    start(lab)

    shown = a.run([sys.executable, "-m", "fairmesh_agent", "status", "--config", a.agent.CONFIG_FILE]).stdout
    assert "a is attached to gateway g1, 1 hop away" in shown
    assert "/run/flash/fairmesh cannot be written" in shown
    assert a.agent.stop() == 0


def test_a_second_agent_is_turned_away(open_lab):
    lab = online(open_lab, mesh("a-g1"))
    a = lab["a"]

    second = a.run(a.agent.command, check=False)

    assert (second.returncode, "another agent is running" in second.stderr) == (1, True)
    assert status(a)["parent"] == a.next_hop() == "g1"


def test_the_service_manager_hears_of_readiness_life_reloads_and_the_end(open_lab):
    a = open_lab(mesh("a-g1"))["a"]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(a.path("/run/notify")))
        manager.settimeout(60)

        def next_news():
            return next(m for m in iter(lambda: manager.recv(256), None) if m != b"WATCHDOG=1")

        environment = ["env", "NOTIFY_SOCKET=/run/notify", "WATCHDOG_USEC=300000"]
        a.agent.command = [*environment, *a.agent.command, "--keep-routes"]
        a.agent.start()
        assert [manager.recv(256), manager.recv(256)] == [b"READY=1", b"WATCHDOG=1"]
        a.agent.reload()
        assert next_news().startswith(b"RELOADING=1\nMONOTONIC_USEC=")
        assert next_news() == b"READY=1"
        a.agent.signal(signal.SIGTERM)
        assert next_news() == b"STOPPING=1"
    assert a.agent.process.wait(60) == 0
    assert ours(a)


def test_a_flood_of_bad_packets_costs_bounded_memory_and_keeps_the_parent(open_lab):
    lab = online(open_lab, mesh("a-g1", capacity_mbps=None))
    a, g1 = lab["a"], lab["g1"]
    flooder = g1.socket(socket.AF_INET6)
    flooder.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"m0")
    flooder.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
    targets = [(a.link_local_address("g1"), PORT), (GROUP, PORT)]
    junk = [secrets.token_bytes(size) for size in (0, 1, 30, 60, 200, 1232)]
    resident_mib, log = a.agent.resident_mib(), a.agent.log()

    numbers = count()

    def is_noticed():
        """How much it takes depends on the processor."""
        for number in islice(numbers, 60_000):
            flooder.sendto(junk[number // 2 % len(junk)], targets[number % 2])
        return any("m0 is flooded" in problem for problem in status(a)["problems"])

    with Stream(a) as stream:
        stream.wait_until_flowing()
        lab.wait_for(is_noticed, "the flood to be named", timeout_s=20, every_s=0)
        stream.wait_until_flowing()

    after = status(a)
    assert (after["parent"], after["counters"]["parent_losses"]) == ("g1", 0)
    assert 1000 < sum(after["rejected"].values()) < next(numbers), "the kernel drops the rest"
    assert a.agent.resident_mib() < resident_mib + 1.5
    assert a.agent.log().count("\n") < log.count("\n") + 5
