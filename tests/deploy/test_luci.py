"""luci-app-fairmesh: what its ACL grants, and its status page in Chromium, on a stand-in for LuCI."""

import json
import os
import re
from pathlib import Path

import pytest

from fairmesh_agent.config import load, remote
from fairmesh_agent.doctor import findings
from tests.deploy.support import CHECKOUT, OPENWRT, Uci, run, tool

FILES = OPENWRT / "luci-app-fairmesh/files"
RESOURCES = FILES / "www/luci-static/resources"
PHRASES = re.findall(r"^\t\['(.*?)', ", (RESOURCES / "fairmesh/remedies.js").read_text(), re.MULTILINE)
HOSTILE = "<img src=x>"
STATUS = {
    "running": True,
    "node_id": "school",
    "version": "0.1.0",
    "uptime_s": 61.5,
    "role": "attached",
    "parent": HOSTILE,
    "parent_interface": "phy0-mesh0",
    "reason": "it made the only offer",
    "gateway": "library",
    "hops": 2,
    "demand_mbps": 1.234,
    "load_mbps": 250.4,
    "path_utilisation": 0.5,
    "service_level": None,
    "uplink": {
        "lines": [
            {"interface": "wan", "family": 4, "healthy": False, "in_use": False, "note": "no carrier"},
            {"interface": "usb0", "family": 6, "healthy": True, "in_use": False, "note": "it answers"},
        ]
    },
    "routers_reachable": 7,
    "keeps_connections": True,
    "exits": [
        {"gateway": "library", "way": "forest", "share": 0.25, "connections": 0, "traffic_mbps": 1.5},
        {"gateway": HOSTILE, "way": "tunnel", "share": 0.75, "connections": None, "traffic_mbps": None},
    ],
    "controller": None,
    "neighbours": [
        {"node_id": name, "interface": "phy0-mesh0", "relation": relation, "usable": True, "note": ""}
        | {"gateway": "library", "hops": 1, "loss_in": 0.25, "loss_out": 0, "capacity_mbps": None}
        for name, relation in (("barn", "child"), (HOSTILE, "parent"))
    ],
    "interfaces": [{"name": "down-backhaul", "state": "absent", "address": None}],
    "problems": [f"2 routers here share the id {HOSTILE}"],
    "warnings": [],
}


def test_the_acl_lets_no_file_be_read_and_no_other_configuration():
    acl = json.loads((FILES / "usr/share/rpcd/acl.d/luci-app-fairmesh.json").read_text())["luci-app-fairmesh"]
    for grants in (acl["read"], acl["write"]):
        assert grants.keys() == {"ubus", "file", "uci"}
        assert grants["uci"] == ["fairmesh"]
        assert {right for rights in grants["file"].values() for right in rights} <= {"list", "write", "exec"}
        assert set(grants["ubus"]["file"]) <= {"stat", "write", "exec"}
    assert [path for path, rights in acl["write"]["file"].items() if "exec" in rights] == [
        "/etc/init.d/fairmesh reload"
    ]


def test_keys_leave_the_configuration_and_overwrite_no_other(tmp_path):
    old, new, control = "a" * 64, "b" * 64, "c" * 64
    sections = [["agent", None, {"key": [new, old]}], ["controller", "report", {"key": control}]]
    uci = Uci(tmp_path, {"fairmesh": sections}, logger="true")
    (tmp_path / "mesh.key").write_text(old)
    script = (FILES / "usr/libexec/fairmesh/move-keys").read_text().replace('"/etc/fairmesh', f'"{tmp_path}')

    run(tool("busybox"), "ash", "-c", script, env=uci.environment)

    assert [options for *_, options in uci.read()["fairmesh"]] == [
        {"key_file": "mesh-2.key"},
        {"key_file": "control.key"},
    ]
    kept = {path.name: path.read_text().splitlines() for path in tmp_path.glob("*.key")}
    assert kept == {"mesh.key": [old], "mesh-2.key": [new, old], "control.key": [control]}
    assert (tmp_path / "control.key").stat().st_mode & 0o077 == 0


def test_the_settings_page_sets_only_keys_that_the_agent_has():
    tables = (
        load.TOP_KEYS,
        load.INTERFACE_KEYS,
        load.GATEWAY_KEYS,
        load.REDISTRIBUTE_KEYS,
        remote.CONTROLLER_KEYS,
        remote.METRICS_KEYS,
    )
    offered = set(
        re.findall(r"option\(s, form\.\w+, '(\w+)'", (RESOURCES / "view/fairmesh/settings.js").read_text())
    )
    assert offered - {key for table in tables for key in table} == {"enabled", "network"}


def test_each_remedy_answers_something_that_the_router_says():
    sources = [*(CHECKOUT / "agent").rglob("*.py"), *(OPENWRT / "fairmesh-agent").rglob("*.sh")]
    said = "".join(path.read_text() for path in sources)
    assert PHRASES
    assert [phrase for phrase in PHRASES if phrase not in said] == []


def test_each_problem_that_the_doctor_knows_has_a_remedy():
    known = {phrase for phrase, *_ in findings._KNOWN} - {"cannot be set"}  # only in a container
    assert [one for one in known if not any(one in other or other in one for other in PHRASES)] == []


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    """The status page's HTML, for each answer of the router."""
    answers = {
        "attached": STATUS,
        "detached": STATUS
        | {
            "role": "detached",
            "parent": None,
            "gateway": None,
            "exits": [],
            "reason": "no neighbour answers",
        },
        "stopped": {"running": False, "problems": [], "warnings": ["Flow offloading hides traffic"]},
    }
    sources = {"remedies": "fairmesh/remedies.js", "status": "view/fairmesh/status.js"}
    data = json.dumps([{name: (RESOURCES / path).read_text() for name, path in sources.items()}, answers])
    folder = tmp_path_factory.mktemp("luci")
    (folder / "page.js").write_text(f"{Path(__file__).with_name('luci.js').read_text()}\nshow(...{data});")
    (folder / "page.html").write_text('<meta charset="utf-8"><body><script src="page.js"></script>')
    flags = (
        "--headless --disable-gpu --no-first-run --disable-background-networking --disable-component-update"
    )
    flags += " --no-sandbox" * (os.geteuid() == 0)
    html = run(
        tool("chromium"), *flags.split(), f"--user-data-dir={folder}", "--dump-dom", folder / "page.html"
    )
    return dict(re.findall(r'<main id="(\w+)">(.*?)</main>', html, re.DOTALL))


def text_of(html):
    return re.sub(r"(<[^>]*>)+", "|", html).replace("&lt;", "<").replace("&gt;", ">")


def test_the_status_page_shows_parent_gateway_neighbours_and_remedies(pages):
    text = text_of(pages["attached"])
    assert f"|Parent|{HOSTILE} on phy0-mesh0" in text
    assert "|1.23 Mbit/s; with all behind it, 250 Mbit/s|" in text
    assert "|Home gateway (hops)|library (2)|Load of the path|50%|" in text
    assert f"|library|the parent|25%|0|1.5 Mbit/s|{HOSTILE}|the tunnel|75%|-|-|" in text
    assert "|Uplink wan, IPv4|down: no carrier|Uplink usb0, IPv6|standing by: it answers|" in text
    assert f"|{HOSTILE}|phy0-mesh0|parent|library (1)|25% / 0%|unlimited|-|barn|" in text
    assert f"share the id {HOSTILE}|Give each router a name of its own" in text
    assert "<img" not in pages["attached"]


def test_the_status_page_says_why_there_is_no_routing(pages):
    assert "no neighbour answers|Check that neighbours have the same channel" in text_of(pages["detached"])
    assert "No gateway can be reached" in pages["detached"]
    assert "The agent is not running" in pages["stopped"]
    assert "Flow offloading" in pages["stopped"]
