"""`fairmesh-setup`, on the configuration of a fresh router."""

import io
import json
import signal

import pytest

from fairmesh_setup import cli
from tests.deploy.support import Uci, run

FRESH = {
    "network": [
        ["device", None, {"name": "br-lan", "ports": ["lan1", "lan2"]}],
        ["interface", "lan", {"proto": "static", "ipaddr": "192.168.1.1", "netmask": "255.255.255.0"}],
        ["interface", "wan", {"device": "eth0", "proto": "dhcp"}],
    ],
    "wireless": [
        ["wifi-device", "radio0", {"band": "5g", "channel": "36"}],
        ["wifi-iface", "home", {"device": "radio0", "ssid": "Anne's # café", "key": "two\nlines"}],
        ["wifi-device", "radio1", {"band": "2g", "channel": "auto", "disabled": "1"}],
        ["wifi-iface", "default_radio1", {"device": "radio1", "encryption": "none"}],
    ],
    "firewall": [
        ["zone", None, {"name": "home", "network": ["lan"]}],
        ["zone", None, {"name": "wan", "network": "wan wan6"}],
        ["forwarding", None, {"src": "home", "dest": "wan"}],
    ],
    "dhcp": [["dnsmasq", None, {}]],
    "fairmesh": [["agent", None, {"enabled": "0"}], ["interface", None, {"network": "mesh"}]],
}
SCHOOL = "--name school --lan 10.99.2.1 --new-key"


class Router(Uci):
    def set_up(self, arguments):
        """The exit status. What was printed goes to `said`."""
        try:
            status = cli.main(arguments.split())
        except SystemExit as refusal:
            status = refusal.code
        self.said = " ".join("".join(self.capsys.readouterr()).split())
        return status

    def forwardings(self):
        return {(options["src"], options["dest"]) for options in self.options("firewall", "forwarding")}


@pytest.fixture
def router(tmp_path, monkeypatch, capsys):
    router = Router(tmp_path, FRESH, service=f'echo "$*" >>{tmp_path}/services', wpa_supplicant="true")
    router.capsys = capsys
    for name, value in router.environment.items():
        monkeypatch.setenv(name, value)
    for name in ("KEY_FILE", "RECORD", "SHADOW"):
        monkeypatch.setattr(cli, name, tmp_path / getattr(cli, name).name)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    return router


def test_one_command_makes_a_gateway_and_another_takes_it_back(router):
    assert router.set_up(f"{SCHOOL} --gateway 50 --dns 192.0.2.53 --admin-from 10.99.1.0/24 --yes") == 0

    lan, _, mesh = router.options("network", "interface")
    assert (lan, mesh) == ({"proto": "static", "ipaddr": ["10.99.2.1/24"]}, {"proto": "none"})
    assert router.options("wireless", "wifi-device")[1] == {"band": "2g", "channel": "6", "disabled": "0"}
    home, open_access_point, link = router.options("wireless", "wifi-iface")
    assert ("disabled" in home, open_access_point["disabled"]) == (False, "1")
    assert (link["device"], link["encryption"], link["mesh_fwding"]) == ("radio1", "sae", "0")
    assert router.forwardings() == {("home", "wan"), ("home", "mesh"), ("mesh", "home"), ("mesh", "wan")}
    protocol, _, admin = router.options("firewall", "rule")
    assert protocol["dest_port"] == "6698-6700"
    assert ("9469" in admin["dest_port"].split(), admin["src_ip"]) == (True, ["10.99.1.0/24"])
    assert router.options("dhcp", "dnsmasq") == [{"server": ["192.0.2.53"]}]
    assert [options for *_, options in router.read()["fairmesh"]] == [
        {"enabled": "1", "node_id": "school", "announce": ["10.99.2.0/24"]},
        {"network": "mesh"},
        {"network": "wan", "uplink_mbps": "50"},
    ]
    reloaded = [line for line in (router.folder / "services").read_text().splitlines() if "reload" in line]
    assert reloaded == ["firewall reload", "network reload", "dnsmasq reload", "fairmesh reload"]
    key = cli.KEY_FILE.read_text().strip()
    assert link["key"] not in router.said + key
    assert key not in router.said + json.dumps(router.read())
    assert [path.stat().st_mode & 0o077 for path in (cli.KEY_FILE, cli.RECORD)] == [0, 0]

    assert router.set_up("--undo --yes") == 0
    assert router.read() == FRESH
    assert cli.KEY_FILE.read_text().strip() == key
    assert (router.set_up("--undo --yes"), router.said) == (1, "fairmesh-setup: there is nothing to undo")


def test_the_mesh_is_forwarded_to_the_zone_of_each_uplink(router):
    packages = router.read()
    packages["network"].append(["interface", "lte", {"proto": "qmi"}])
    packages["firewall"].append(["zone", None, {"name": "mobile", "network": "lte"}])
    packages["fairmesh"].append(["gateway", None, {"network": ["wan", "lte"]}])
    router.write(packages)
    assert router.set_up(f"{SCHOOL} --gateway 50 --yes") == 0
    assert {("mesh", "wan"), ("mesh", "mobile")} <= router.forwardings()
    assert router.options("firewall", "zone")[-1]["device"] == ["fairmesh"]


def test_routers_with_one_mesh_key_get_one_radio_key_whatever_their_release(router):
    cli.KEY_FILE.write_text("ab" * 32)
    router.set_up("--name mill --lan 10.99.3.1/24 --yes")
    assert router.options("wireless", "wifi-iface")[-1]["key"] == "a02341f4f0ef113eac7d97108d4b819d"


def test_nothing_changes_without_a_yes(router, monkeypatch):
    terminal = io.StringIO("\n")
    assert router.set_up(f"{SCHOOL} --dry-run") == 0
    assert "lan.ipaddr: 192.168.1.1 -> 10.99.2.1/24" in router.said
    monkeypatch.setattr("sys.stdin", terminal)
    assert (router.set_up(SCHOOL), "give --yes" in router.said) == (1, True)
    terminal.isatty = lambda: True
    assert (router.set_up(SCHOOL), "[y/N]" in router.said) == (1, True)
    assert (router.read(), cli.KEY_FILE.exists()) == (FRESH, False)


def test_a_second_run_replaces_the_first_and_keeps_the_operators_own_changes(router):
    router.set_up(f"{SCHOOL} --gateway 50 --yes")
    key = cli.KEY_FILE.read_text()
    for change in ("fairmesh.uplink.hold_s=9", "wireless.radio1.channel=11"):
        run("uci", "set", change)
        run("uci", "commit", change.partition(".")[0])

    assert router.set_up("--name school --lan 10.99.5.1 --gateway 80 --device eth1 --new-key --yes") == 0
    assert router.options("fairmesh", "agent")[0]["announce"] == ["10.99.5.0/24"]
    assert router.options("fairmesh", "gateway") == [{"network": "wan", "uplink_mbps": "80", "hold_s": "9"}]
    assert len(router.options("wireless", "wifi-iface")) == 2
    assert cli.KEY_FILE.read_text() == key
    router.set_up("--name school --lan 10.99.5.1 --gateway 80 --device eth1")
    assert router.said == "Nothing needs to change."

    router.set_up("--undo --yes")
    assert router.options("wireless", "wifi-device")[1]["channel"] == "11"
    assert router.read() | {"wireless": None} == FRESH | {"wireless": None}


def test_a_record_of_version_1_can_be_undone(router):
    changes = {
        "network.lan.ipaddr": [["10.0.0.1/8"], "192.168.1.1"],
        "network.wan.proto": ["pppoe", "static"],
    }
    cli.RECORD.write_text(json.dumps({"format_version": 1, "changes": changes}))
    router.set_up("--undo --yes")
    lan, wan = router.options("network", "interface")
    assert (lan["ipaddr"], wan["proto"]) == (["10.0.0.1/8"], "dhcp")
    assert "network.wan.proto was changed by someone else" in router.said


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("--name school", "give --name and --lan"),
        ("--name school --lan 10.99.2.1", "there is no mesh key"),
        (f"{SCHOOL} --lan 10.99.2.0/24", "no router's address"),
        (f"{SCHOOL} --lan 10.99.2.1/32", "no router's address"),
        (f"{SCHOOL} --gateway 100M", "is no rate"),
        (f"{SCHOOL} --channel 36 --radio radio1", "this router has radio0 (5g), radio1 (2g)"),
        (f"{SCHOOL} --device lan2", "belongs to network.@device[0]"),
        (f"{SCHOOL} --device eth0", "belongs to network.wan"),
    ],
)
def test_a_wrong_wish_is_explained_and_changes_nothing(router, arguments, complaint):
    assert router.set_up(f"{arguments} --yes") == 2
    assert complaint in router.said
    assert (router.read(), cli.KEY_FILE.exists()) == (FRESH, False)


def test_a_router_that_is_not_ready_is_explained(router):
    def refusal():
        assert router.set_up(f"{SCHOOL} --yes") != 0
        assert router.read() == FRESH
        return router.said

    for record, complaint in (
        ("{", "is damaged"),
        ("[]", "is damaged"),
        ('{"format_version": 2}', "later release"),
    ):
        cli.RECORD.write_text(record)
        assert complaint in refusal()
    (router.folder / "bin/wpa_supplicant").unlink()
    assert "wpad-mesh-mbedtls" in refusal()
    run("uci", "set", "network.wan.proto=pppoe")
    assert "uci commit network" in refusal()
