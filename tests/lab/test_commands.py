"""`fairmesh-lab run` and the commands around it, as a user runs them."""

import json
import re
import subprocess
import sys

import pytest
from click.testing import CliRunner

from fairmesh.network import save_network
from fairmesh_lab.cli import main
from fairmesh_lab.evening.schedule import evening
from fairmesh_lab.lab import machine, programs
from fairmesh_lab.lab.remote import running_labs
from fairmesh_lab.lab.waiting import wait_for
from fairmesh_lab.timeline import Sample
from tests.data import CASES
from tests.namespaces import lab_or_skip, mesh

COMMAND = [sys.executable, "-m", "fairmesh_lab"]
BRIEFLY = ["--settle", "0", "--duration", "1"]


def lab_command(*words):
    return CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)


@pytest.fixture
def saved(tmp_path):
    def save(network):
        save_network(network, tmp_path / "network.json")
        return tmp_path / "network.json"

    return save


@pytest.fixture
def namespaces():
    lab_or_skip(mesh("g")).close()


@pytest.mark.lab
@pytest.mark.usefixtures("namespaces")
@pytest.mark.parametrize(("daemon", "transport"), [("fairmesh", "tcp"), ("babeld", "udp")])
def test_run_reports_the_forest_and_what_it_delivered(saved, daemon, transport):
    network = saved(mesh("a-b-g", nodes={"a": {"demand_mbps": 3}, "g": {"demand_mbps": 0}}))

    done = lab_command("run", network, "--daemon", daemon, "--traffic", transport, "--json", *BRIEFLY)

    result = json.loads(done.stdout)
    assert done.exit_code == 0
    assert f"Starting {daemon}: 3 of 3 routers online" in done.stderr
    assert (result["parents"], result["service_level"]) == ({"a": "b", "b": "g"}, 5)
    assert [(limit["router"], limit["parent"]) for limit in result["bottlenecks"]] == [("b", "g")]
    assert result["worst_delivered"] > 0.8
    assert (result["routers"]["a"]["hops"], result["routers"]["a"]["gateway"]) == (2, "g")
    assert result["routers"]["g"]["online"]
    assert result["routers"]["g"]["delivered_up"] is None


@pytest.mark.lab
@pytest.mark.usefixtures("namespaces")
def test_an_evening_is_played_from_the_start_with_a_release_and_a_scenario(saved, tmp_path):
    network = mesh("a-g", "b-g", nodes={"a": {"demand_mbps": 6}, "b": {"demand_mbps": 0}})
    seed = next(seed for seed in range(99) if len(evening(network, 1, seed, 6).downloads) > 3)
    scenario = tmp_path / "scenario.json"
    scenario.write_text(
        json.dumps({"duration_s": 6, "events": [{"at_s": 1, "do": "restore", "uplink": "g"}]})
    )
    flags = ["--seed", seed, "--scenario", scenario, "--release", "5a6e926", "--release-on", "b"]

    done = lab_command("run", saved(network), "--traffic", "evening", "--settle", 0, "--json", *flags)

    result = json.loads(done.stdout)
    assert done.exit_code == 0
    assert "At 1 s: restore uplink of g" in done.stderr
    assert (result["release"], result["release_on"], result["failures"]) == ("5a6e926", ["b"], [])
    assert result["downloads"] == len(evening(network, 1, seed, 6).downloads)
    assert result["round_trip"]["median_s"] > 0
    assert result["routers"]["b"]["download_time"] is None
    assert all(
        router["cpu_share"] > 0 < router["control_bytes_per_s"] for router in result["routers"].values()
    )


@pytest.mark.lab
@pytest.mark.usefixtures("namespaces")
def test_run_takes_any_name_and_says_who_is_cut_off(saved):
    odd = 'the "old" mill; $(reboot) ' + "ü" * 30
    network = saved(mesh(f"{odd}-g", "island", capacity_mbps=None, uplink_mbps=None))

    done = lab_command("run", network, *BRIEFLY)

    assert done.exit_code == 1
    assert "2 of 3 routers reached the Internet host" in done.stdout
    assert "never reached the Internet host: island" in done.stderr
    assert re.search(r"Service level +unlimited", done.stdout)


@pytest.mark.lab
@pytest.mark.usefixtures("namespaces")
def test_a_kept_lab_can_be_entered_cut_restored_and_stopped(saved):
    run = [*COMMAND, "run", saved(mesh("g1-a-g2")), "--keep", *BRIEFLY]
    with subprocess.Popen(run, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as kept:
        try:
            number = next(found[1] for line in kept.stderr if (found := re.match(r"Lab (\d+) stays", line)))

            def state():
                return json.loads(lab_command("show", "--json", "--lab", number).stdout)

            used = state()["parents"]["a"]
            assert lab_command("cut", "uplink", used, "--lab", number).exit_code == 0
            wait_for(lambda: state()["parents"].get(used) == "a", "the gateway to use the mesh")
            assert re.search(f"Cut +uplink {used}", lab_command("show", "--lab", number).stdout)

            script = "hostname; ping -c1 -w30 192.0.2.1 > /dev/null && fairmesh-agent status --json; exit 7"
            shell = subprocess.run(
                [*COMMAND, "shell", "a", "--lab", number], input=script, capture_output=True, text=True
            )
            hostname, _, status = shell.stdout.partition("\n")
            assert (hostname, json.loads(status)["node_id"], shell.returncode) == ("a", "a", 7)

            wrong = lab_command("cut", "link", "g1", "g2", "--lab", number)
            assert (wrong.exit_code, wrong.stderr) == (
                2,
                "Error: g1 has no link to g2; its neighbours are a\n",
            )
            lab_command("restore", "uplink", used, "--lab", number)
            assert state()["cut"] == []

            lab_command("stop", "--lab", number)
            assert kept.wait(60) == 0
        finally:
            kept.kill()


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["--duration", "nan"], "--duration"),
        (["--scale", "0"], "--scale"),
        (["--daemon", "olsrd"], "--daemon"),
        (["--release", "no-such-tag"], "git knows no commit 'no-such-tag'"),
        (["--release", "HEAD", "--daemon", "babeld"], "--release needs fairmesh's agents"),
        (["--release-on", "a"], "--release-on needs --release"),
        (["--release", "HEAD", "--release-on", "g11"], "no router 'g11'"),
        (["--traffic", "evening", "--load", "1000", "--duration", "3600"], "lower --load"),
    ],
)
def test_a_bad_flag_is_named(words, complaint):
    done = lab_command("run", CASES / "diamond.json", *words)

    assert done.exit_code == 2
    assert complaint in done.stderr


def test_a_network_without_a_gateway_is_refused(saved):
    done = lab_command("run", saved(mesh("a-b")))

    assert done.exit_code == 2
    assert "no gateway" in done.stderr


def test_a_lab_that_is_not_running_is_named():
    done = lab_command("stop", "--lab", max(running_labs(), default=0) + 1000)

    assert done.exit_code == 2
    assert re.search("no lab of yours is running|is not running", done.stderr)


def test_a_missing_program_is_named_with_its_package(monkeypatch, tmp_path):
    monkeypatch.setattr(programs, "environment", lambda: {"PATH": str(tmp_path)})

    done = lab_command("run", CASES / "diamond.json")

    assert done.exit_code == 1
    assert "the lab needs unshare, nsenter; on Debian: apt-get install util-linux" in done.stderr


@pytest.mark.lab
@pytest.mark.usefixtures("namespaces")
def test_a_scenario_is_played_and_plotted(saved, tmp_path):
    events = [
        {"at_s": 0.5, "do": "demand", "router": "a", "demand_mbps": 4},
        {"at_s": 1, "do": "cut", "link": ["a", "g"], "how": "carrier"},
    ]
    scenario, plot = tmp_path / "scenario.json", tmp_path / "plot.svg"
    scenario.write_text(json.dumps({"duration_s": 1.5, "measured_demand": False, "events": events}))

    done = lab_command(
        "run", saved(mesh("a-g-b")), "--scenario", scenario, "--plot", plot, "--json", *BRIEFLY
    )

    result = json.loads(done.stdout)
    first, *_, last = (Sample(*sample) for sample in result["samples"])
    assert (first.offline, last.offline) == (0, 1)
    assert (result["routers"]["a"]["offered_mbps"], result["routers"]["a"]["delivered_up"]) == (4, 0)
    assert result["routers"]["b"]["delivered_up"] > 0.9
    assert "cut a–g" in plot.read_text()


def test_a_scenario_is_checked_before_the_lab_is_built(tmp_path):
    scenario = tmp_path / "scenario.json"
    scenario.write_text(json.dumps({"duration_s": 5, "events": [{"at_s": 1, "do": "cut", "uplink": "a"}]}))

    done = lab_command("run", CASES / "diamond.json", "--scenario", scenario)

    assert done.exit_code == 2
    assert "events[0]: 'a' is no gateway" in done.stderr
    assert "Wiring" not in done.stderr


def test_a_mesh_that_would_exhaust_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr(machine, "_AGENT_MIB", 2**30)

    done = lab_command("run", CASES / "diamond.json")

    assert done.exit_code == 1
    assert re.search("4 agents need about .* GiB of memory.*fairmesh-lab simulate", done.stderr)
