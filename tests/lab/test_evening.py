"""The evening's users notice what real ones would. Static routes make the causes certain."""

import pytest

from fairmesh_lab.evening.schedule import Download, Schedule
from fairmesh_lab.lab import users
from fairmesh_lab.lab.experiment import Experiment, Setup
from fairmesh_lab.lab.static import static_routes
from fairmesh_lab.lab.users import Users
from tests.namespaces import mesh

pytestmark = pytest.mark.lab

ENDLESS = Schedule(600, {"a": 9}, [Download(0, "a", 250, size_mbit=1e5)])


def failures(playing):
    return sorted((failure.what, failure.cause) for failure in playing.journal.failures)


def wait_for_echoes(lab, playing):
    heard = playing.journal.round_trips_s["a"]
    wanted = len(heard) + 3
    lab.wait_for(lambda: len(heard) >= wanted, "the call's echoes")


def test_a_download_takes_what_its_link_needs_at_any_scale(open_lab):
    lab = open_lab(mesh("a-g", capacity_mbps=20), scale=4)
    schedule = Schedule(2, {"a": 1}, [Download(0.5, "a", 77, size_mbit=20)])

    with static_routes(lab, {"a": "g"}), Users(lab, schedule) as playing:
        assert playing.done.wait(60)

    experience = playing.journal.experience(["a"])
    assert (experience.downloads, experience.downloads_failed, experience.calls_broken) == (1, 0, 0)
    assert 1 < experience.download_time.mean_s < 3
    assert 5 <= len(playing.journal.round_trips_s["a"]) <= 11


def test_a_change_of_gateway_resets_the_call_which_is_dialled_again(open_lab):
    lab = open_lab(mesh("g1-a-g2"))
    schedule = Schedule(600, {"a": 9}, [])

    with Users(lab, schedule) as playing, static_routes(lab, {"a": "g1"}):
        wait_for_echoes(lab, playing)
        lab["g2"].run("echo 1 > /proc/sys/net/ipv4/ip_forward")
        for near, far, prefix in (("g2", "a", lab["a"].address[4]), ("a", "g2", "192.0.2.0/24")):
            hop = f"via inet6 {lab[far].link_local_address(near)} dev {lab[near].interfaces[far]}"
            lab[near].run(f"ip route add {prefix} {hop}")
        lab.wait_for(lambda: failures(playing), "the call to break")
        wait_for_echoes(lab, playing)

        assert failures(playing) == [("call", "reset")]


def test_silence_fails_a_call_and_a_download(open_lab, monkeypatch):
    monkeypatch.setattr(users, "PATIENCE_S", 2)
    lab = open_lab(mesh("a-g", capacity_mbps=2))

    with static_routes(lab, {"a": "g"}), Users(lab, ENDLESS) as playing:
        wait_for_echoes(lab, playing)
        lab.faults.cut_uplink("g", "nowhere")
        lab.wait_for(lambda: len(failures(playing)) == 2, "both to give up")

    assert failures(playing) == [("call", "silent"), ("download", "silent")]


def test_the_downloads_of_a_router_that_is_never_online_fail(open_lab, monkeypatch):
    monkeypatch.setattr(users, "PATIENCE_S", 0.1)

    with Users(open_lab(mesh("a-g")), Schedule(0.2, {"a": 1}, ENDLESS.downloads)) as playing:
        assert playing.done.wait(60)

    assert failures(playing) == [("download", "no route")]


def test_babeld_leaves_an_uplink_that_leads_nowhere_and_returns_to_it(open_lab):
    lab = open_lab(mesh("g1-g2"))
    for router in lab.routers.values():
        router.babeld.configure("default hello-interval 0.25")
    Experiment(lab, Setup(daemon="babeld")).start()

    lab.faults.cut_uplink("g1", "nowhere")
    lab.wait_until_online(families=[4])
    assert lab.path("g1") == ["g1", "g2"]

    lab.faults.restore_uplink("g1")
    lab.wait_for(lambda: lab.path("g1", 4) == lab.path("g1", 6) == ["g1"], "g1 to use its uplink again")
