"""Whatever becomes of broker and controller, traffic flows, and no plan is lost or left half tried."""

import json
import signal
import socket
import sqlite3
import tomllib
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import quote, urlsplit

import pytest

from fairmesh_lab.lab import Service, programs
from fairmesh_lab.lab.control import ControlPlane
from tests.namespaces import mesh
from tests.service.labs import fairmesh, losing_nothing, phase_of, radio_of, steer
from tests.service.parts import ROOT, forest, require, secure_mosquitto

pytestmark = pytest.mark.lab

RING = "g1-a-b-c-g1"
CLOCKWISE = forest("g1", a="g1", b="a", c="b")
ANTICLOCKWISE = forest("g1", c="g1", b="c", a="b")


def channels(**of):
    stations = [{"id": name, "channel": channel} for name, channel in of.items()]
    return {"planner": "relays", "status": "feasible", "stations": stations}


def test_killing_broker_or_controller_in_mid_rollout(open_lab):
    lab = open_lab(mesh(RING))
    control = steer(lab, trial_s=6)

    def all_have_confirmed():
        """A roll-out ends without a router that has yet to reconnect, which confirms later."""
        return control.wait_until_rolled_out()["routers"]["confirmed"] == 4

    def control_of_all(key):
        return {router.agent.status()["controller"][key] for router in lab.routers.values()}

    with losing_nothing(lab, "a", "b", "c"):
        control.broker.signal(signal.SIGSTOP)
        control.apply(CLOCKWISE)
        control.broker.kill()
        lab.wait_for(lambda: not control.status()["broker_connected"], "the controller to notice")
        control.broker.start()
        lab.wait_for(all_have_confirmed, "all four to confirm")
        lab.wait_for(lambda: lab.parents() == CLOCKWISE["parents"], "the first plan to hold")

        # The orders arrive, and the controller dies before it has heard of that.
        chain = "chain c { type filter hook input priority 0; iif != lo tcp dport 1883 tcp flags psh drop; }"
        lab.internet.run(["nft", f"table inet deaf {{ {chain}; }}"])
        control.apply(ANTICLOCKWISE)
        lab.wait_for(lambda: control_of_all("rollout") == {2}, "the orders to arrive")
        control.controller.kill()
        lab.internet.run("nft delete table inet deaf")
        lab.wait_for(lambda: control_of_all("phase") == {"undone"}, "all to undo")
        lab.wait_for(lambda: lab.parents() == CLOCKWISE["parents"], "the confirmed plan to return")

        control.controller.start()
        lab.wait_for(all_have_confirmed, "all four to confirm")
        # In so short a trial, the last router of the chain may be confirmed before its turn has come.
        lab.wait_for(lambda: lab.parents() == ANTICLOCKWISE["parents"], "the second plan to hold")
        assert control.client.get("plans/1")["parents"] == CLOCKWISE["parents"]
        assert control.controller.stop() == 0

    copy = lab.internet.path("/run/controller/controller.sqlite3")
    with closing(sqlite3.connect(":memory:")) as db:
        image = bytearray(copy.read_bytes())
        image[18:20] = b"\x01\x01"  # out of WAL mode, which a database in memory cannot have
        db.deserialize(image)
        rows = db.execute("SELECT router FROM acknowledgements WHERE rollout = 2 AND state = 'confirmed'")
        assert sorted(router for (router,) in rows) == ["a", "b", "c", "g1"]

    # With the controller gone for good, a planned parent that dies is replaced, and taken back.
    lab.faults.cut_link("a", "b", "carrier")
    lab.wait_for(lambda: lab.path("a") == ["a", "g1"], "a to find another parent")
    lab.faults.restore_link("a", "b")
    lab.wait_for(lambda: lab.parents() == ANTICLOCKWISE["parents"], "a to return to the plan")
    assert phase_of(lab["a"]) == "confirmed"


def test_a_hook_that_fails_or_cuts_the_router_off_is_undone(open_lab, tmp_path):
    hook = tmp_path / "hook"
    hook.write_text(
        '#!/bin/sh\nsettings=$(tee -a /run/radio.jsonl)\ncase "$settings" in\n'
        "*'\"channel\": 13'*) exit 3;;\n"
        "*'\"channel\": 9'*) ip link set m0 down;;\n*) ip link set m0 up;;\nesac\n"
    )
    hook.chmod(0o755)
    lab = open_lab(mesh("a-g1"))
    control = steer(lab, radio_hook=[str(hook)])
    control.apply(channels(a=1))
    control.wait_until_rolled_out()

    (tmp_path / "plan.json").write_text(json.dumps(channels(a=13)))
    shown = fairmesh(control, "apply", tmp_path / "plan.json", status=1)
    assert "1 failed" in shown
    assert "a: the radio hook ended with status 3" in shown
    lab.wait_for(lambda: radio_of(lab["a"])["channel"] == 1, "the old channel to return")

    control.apply(channels(a=9))
    lab.wait_for(lambda: lab.path("a") is None, "the new channel to cut a off")
    control.controller.stop()
    lab.wait_until_online()
    assert radio_of(lab["a"])["channel"] == 1
    assert lab["a"].agent.status()["controller"]["notes"] == ["the router lost its path"]

    assert lab["a"].agent.stop() == 0
    assert radio_of(lab["a"])["channel"] is None


def test_routers_change_channels_together_across_a_gap(open_lab, tmp_path):
    hook = tmp_path / "hook"
    hook.write_text("#!/bin/sh\ncat >> /run/radio.jsonl\nip link set m0 down; sleep 1; ip link set m0 up\n")
    hook.chmod(0o755)
    lab = open_lab(mesh("b-a-g1"))
    control = steer(lab, radio_hook=[str(hook)])

    tuning = {name: {"radio0": 40} for name in lab.routers}
    control.apply({"planner": "channels", "status": "feasible", "channels": tuning})
    control.wait_until_rolled_out()
    assert {router.agent.status()["controller"]["phase"] for router in lab.routers.values()} == {"confirmed"}
    assert lab["b"].agent.stop() == 0
    for router in lab.routers.values():
        assert radio_of(router)["channels"] == [{"radio": "radio0", "channel": 40}]


def get_from(container, url):
    """The body, or nothing while the server is not ready."""
    parts = urlsplit(url)
    with closing(HTTPConnection(parts.netloc)) as connection:
        connection.sock = container.socket(kind=socket.SOCK_STREAM)
        if connection.sock.connect_ex((parts.hostname, parts.port)):
            return ""
        connection.request("GET", f"{parts.path}?{parts.query}")
        response = connection.getresponse()
        return response.read().decode() if response.status == 200 else ""


def test_prometheus_at_a_leaf_finds_and_reaches_the_agents_of_every_tree(open_lab):
    require("prometheus", "promtool")
    lab = open_lab(mesh("b-a-g1-g2"))
    lab["b"].agent.configure(metrics={"textfile": "/run/prometheus/fairmesh.prom"})
    control = steer(lab)
    control.apply(forest("g1 g2", a="g1", b="a"))
    leaf, folder = lab["b"], ROOT / "deploy/prometheus"
    config = (folder / "prometheus.yml").read_text().replace("127.0.0.1", "192.0.2.1")
    leaf.path("/run/prometheus.yml").write_text(config.replace("15s", "1s").replace("30s", "1s"))
    leaf.path("/run/alerts.yml").write_text((folder / "alerts.yml").read_text())
    flags = (
        "--config.file=/run/prometheus.yml --storage.tsdb.path=/run/data --web.listen-address=127.0.0.1:9090"
    )
    Service(leaf, "prometheus", ["prometheus", *flags.split()]).start()

    def fetch(url):
        return get_from(leaf, url)

    def query(expression):
        answer = json.loads(fetch(f"http://127.0.0.1:9090/api/v1/query?query={quote(expression)}") or "{}")
        found = answer.get("data", {}).get("result", [])
        return {series["metric"].get("router"): float(series["value"][1]) for series in found}

    hops = {"g1": 0, "g2": 0, "a": 1, "b": 2}
    lab.wait_for(lambda: query("fairmesh_agent_hops") == hops, "a scrape", every_s=0.5)
    dashboard = json.loads((folder / "dashboard.json").read_text())
    for target in (target for panel in dashboard["panels"] for target in panel["targets"]):
        lab.wait_for(lambda target=target: query(target["expr"]), target["expr"], every_s=0.5)
    assert query("fairmesh_controller_service_level_ratio") == {None: pytest.approx(10)}
    assert query("fairmesh_agent_load_bytes_per_second")["a"] == 250_000

    manual = (ROOT / "docs/metrics.md").read_text()
    textfile = lab["b"].path("/run/prometheus/fairmesh.prom").read_text()
    for text in (
        fetch("http://192.0.2.1:8470/metrics"),
        fetch(f"http://{leaf.address[4]}:9469/metrics"),
        textfile,
    ):
        leaf.run("promtool check metrics", stdin=text)
        names = [
            line.split()[2].split("_", 2)[2]
            for line in text.splitlines()
            if line.startswith("# TYPE fairmesh")
        ]
        assert len(names) > 10
        assert [name for name in names if f"`{name}" not in manual] == []


def test_with_amqtt_and_then_over_tls_by_a_reload(open_lab, monkeypatch, tmp_path):
    require("mosquitto")
    monkeypatch.setattr(programs, "is_installed", lambda program: program != "mosquitto")
    lab = open_lab(mesh("a-g1"))
    control = ControlPlane(lab)
    assert "amqtt" in " ".join(control.broker.command)
    lab.start()
    control.wait_until_reporting()
    control.apply(forest("g1", a="g1"))
    control.wait_until_rolled_out()

    lab.serve("secure", secure_mosquitto(tmp_path, "192.0.2.1", 8883, "a"), 8883)
    files = {"password_file": "broker.password", "ca_file": "ca.crt"}
    access = {key: str(tmp_path / "broker/routers/a" / name) for key, name in files.items()}
    lab["a"].agent.reload(controller={"broker": "mqtts://192.0.2.1", "username": "a", **access})
    lab.wait_for(lambda: "connected to mqtts://192.0.2.1:8883" in lab["a"].agent.log(), "the new broker")
    assert phase_of(lab["a"]) == "confirmed"

    lab["a"].agent.reload(controller=None)
    lab.wait_for(lambda: lab["a"].agent.status()["controller"] is None, "the plan to go with its table")
    assert lab["a"].agent.stop() == 0


def test_a_router_notices_that_the_acl_drops_its_reports(open_lab, tmp_path):
    require("mosquitto")
    lab = open_lab(mesh("a-g1"))
    command = secure_mosquitto(tmp_path, "192.0.2.1", 8883, "a", "g1")
    acl = tmp_path / "mosquitto/acl"
    right = acl.read_text()
    acl.write_text(right.replace("topic write fairmesh/routers/a/report\n", ""))
    mosquitto = lab.serve("broker", command, 8883)
    variables = (tmp_path / "broker/controller.env").read_text().split()
    lab.serve("controller", ["env", *variables, "fairmesh", "controller", "--listen=192.0.2.1:8470"], 8470)
    for name, router in lab.routers.items():
        folder = tmp_path / "broker/routers" / name
        table = tomllib.loads((folder / "controller.toml").read_text())["controller"]
        files = {key: str(folder / text) for key, text in table.items() if key.endswith("_file")}
        router.agent.configure(controller=table | files | {"report_interval_s": 2})
    lab.start()

    def heard(name):
        return ((lab[name].agent.status() or {}).get("controller") or {}).get("heard")

    lab.wait_for(lambda: (heard("g1"), heard("a")) == (True, False), "a to notice", timeout_s=60, every_s=0.5)
    assert any(
        "let a write fairmesh/routers/a/report" in text for text in lab["a"].agent.status()["problems"]
    )

    acl.write_text(right)
    mosquitto.signal(signal.SIGHUP)
    lab.wait_for(lambda: heard("a"), "a receipt")
    assert not any("ACL" in text for text in lab["a"].agent.status()["problems"])
