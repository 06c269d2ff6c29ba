"""Today's agents and those of the first release make one mesh, and one can take over from the other."""

import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from fairmesh.errors import InputError
from fairmesh_lab.lab import Stream
from fairmesh_lab.lab.releases import FIRST_RELEASE, find_release
from tests.data import ROOT
from tests.namespaces import mesh

LADDER = ("g1-a-b-g2", "a-c-d-b", "c-leaf")


def streams_from_all(lab, running):
    """Both families from every router, so that any loop on the way to the Internet catches a packet."""
    streams = [
        running.enter_context(Stream(router, family)) for router in lab.routers.values() for family in (4, 6)
    ]
    lab.wait_until_flowing(streams)
    return streams


def runs_the_release(router):
    return b"/run/releases/" in Path(f"/proc/{router.agent.pid}/environ").read_bytes()


def test_a_release_holds_that_commit_s_files():
    shown = ["git", "-C", ROOT, "show", f"{FIRST_RELEASE}:agent/fairmesh_agent/protocol/codec.py"]

    assert find_release(FIRST_RELEASE).files["protocol/codec.py"] == subprocess.check_output(shown)


@pytest.mark.parametrize("revision", ["no-such-tag", "--output=x", "", "HEAD:README.md"])
def test_what_is_no_commit_is_named(revision):
    with pytest.raises(InputError, match=f"git knows no commit '{revision}'"):
        find_release(revision)


@pytest.mark.lab
def test_a_router_imports_the_release_and_not_the_checkout(open_lab):
    router = open_lab(mesh("g"))["g"]
    router.agent.use(FIRST_RELEASE)
    python = router.agent.command[: router.agent.command.index("-m")]

    said = router.run([*python, "-v", "-c", "import fairmesh_agent.protocol.codec"]).stderr

    assert f"code object from '/run/releases/{FIRST_RELEASE}" in said
    assert str(ROOT / "agent" / "fairmesh_agent") not in said


@pytest.mark.lab
@pytest.mark.parametrize("old", [("g1", "b", "c"), ("g2", "a", "d", "leaf")], ids="+".join)
def test_a_mixed_mesh_is_all_online_without_a_loop_even_as_a_gateway_fails(open_lab, old):
    lab = open_lab(mesh(*LADDER))
    for name in old:
        lab[name].agent.use(FIRST_RELEASE)
    lab.start()
    lab.wait_until_online()

    with ExitStack() as running:
        streams = streams_from_all(lab, running)
        lab.faults.cut_uplink("g1")
        lab.wait_until_flowing(streams)

    assert {name for name, router in lab.routers.items() if runs_the_release(router)} == set(old)
    assert lab.looped_packets() == 0


@pytest.mark.lab
def test_upgrading_router_by_router_loses_at_most_a_second_at_a_time(open_lab):
    lab = open_lab(mesh(*LADDER))
    for router in lab.routers.values():
        router.agent.use(FIRST_RELEASE)
    lab.start()
    lab.wait_until_online()

    with ExitStack() as running:
        streams = streams_from_all(lab, running)
        for name in ("c", "g1", "leaf", "b", "a", "g2", "d"):
            agent = lab[name].agent
            agent.swap(None)
            lab.wait_for(lambda agent=agent: (agent.status() or {}).get("gateway"), f"{name} to rejoin")
            lab.wait_until_flowing(streams, packets=30)

    assert not any(map(runs_the_release, lab.routers.values()))
    assert max(stream.outage_s for stream in streams) <= 1
    assert lab.looped_packets() == 0
