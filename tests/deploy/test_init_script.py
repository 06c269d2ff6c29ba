"""The procd script under BusyBox ash, with the package's own agent judging what it renders."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from collections import defaultdict
from pathlib import Path

import pytest

from fairmesh_agent.config import load, load_config, remote
from tests.deploy.support import CHECKOUT, busybox_only, run, tool, unpack

NETWORKS = "mesh alias wan wwan backhaul_north backhaul_south"
ROUTER = """
config agent
    option node_id 'school'
config interface
    option network 'mesh'
"""
EVERY_KEY = r"""
config agent 'main'
    option enabled '1'
    option node_id 'St "Anne" \ $HOME'
    option key_file 'mesh.key'
    option insecure_no_key '0'
    list announce '10.99.3.0/24'
    list announce 'fd99:0:0:3::/64'
    option mesh_prefixes '10.99.0.0/16 fd99::/48'
    list protect '192.168.0.0/16'
    option demand_mbps '2.5'
    option objective 'flow'
    option fairness '0.8'
    option max_hops '12'
    option prices 'off'
    option pin_gateway '42'
    list forbid_gateways 'old mill'
    option exit_choice 'per-client'
    option beacon_interval_s '2'
    option state_dir '/tmp/state'
    option log_level 'debug'
config interface
    option name '*'
    option capacity_mbps 'inf'
    option radio '5'
    option channel '36'
config interface
    option enabled '0'
    option name 'unused'
config gateway
    list interface 'eth1'
    list interface 'usb0'
    option backup '1'
    option strict 'no'
    option uplink_mbps '100'
    list probe 'tcp://[2001:db8::1]:443'
    option force 'up'
    option timeout_s '3'
    option hold_s '0'
    list upstream '192.168.8.0/24'
config redistribute
    option table 'main'
    option protocol '42'
    list prefixes '10.99.0.0/16'
config redistribute
    option table '90'
    option protocol 'bird'
config kernel
    option table '80'
    option protocol '80'
    option priority '20000'
    option grace_s '20'
config controller
    option broker 'mqtts://192.0.2.1'
    option key_file 'control.key'
    option topic 'village'
    option username '1234'
    option password_file 'other'
    option ca_file 'other'
    option cert_file 'other'
    option cert_key_file 'other'
    option report_interval_s '5'
    option trial_s '30'
    list radio_hook '/usr/libexec/set radio'
    list radio_hook 'phy0'
config metrics
    option listen '127.0.0.1:9469'
    option textfile '/var/prometheus/fairmesh.prom'
"""


class OpenWrt:
    def __init__(self, root):
        self.root = root
        self.rendered = root / "var/etc/fairmesh.toml"
        (root / "lib/functions").mkdir(exist_ok=True)
        (root / "lib/functions/network.sh").touch()
        for name, content in {"mesh.key": "a" * 64, "control.key": "b" * 64, "other": "secret"}.items():
            (root / "etc/fairmesh" / name).write_text(content)
        launcher = root / "usr/bin/fairmesh-agent"
        launcher.rename(root / "usr/bin/real")
        launcher.write_text(
            f'#!/bin/sh\necho "$1" >>{root}/ran\nexec {sys.executable} {root}/usr/bin/real "$@"'
        )
        launcher.chmod(0o755)
        busybox_only(
            root / "bin", python3=f'echo "$2" >>{root}/ran', **{"hotplug-call": 'echo "hotplug|$HEALTH"'}
        )

    def start(self, uci, action="start", variables=None, **devices):
        """Which is also what a reload does. The keywords are the networks that are up, with their devices."""
        if uci is not None:
            (self.root / "etc/config/fairmesh").write_text(uci)
        (self.root / "ran").write_text("")
        environment = {"PATH": f"{self.root}/bin", "IPKG_INSTROOT": self.root, "NETWORKS": NETWORKS}
        environment |= {f"DEVICE_{network}": device for network, device in devices.items()} | (
            variables or {}
        )
        command = ["busybox", "ash", Path(__file__).with_name("openwrt.sh"), action]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, cwd=self.root)
        self.status, self.log, self.procd = done.returncode, done.stderr, defaultdict(list)
        self.python_ran = (self.root / "ran").read_text().split()
        for name, *values in (line.split("|") for line in done.stdout.splitlines()):
            self.procd[name] += [value.replace(str(self.root), "") for value in values]

    def devices(self):
        return [entry["name"] for entry in tomllib.loads(self.rendered.read_text())["interface"]]

    def toml(self):
        assert (self.status, self.log) == (0, "")
        return tomllib.loads(self.rendered.read_text())


@pytest.fixture(scope="module")
def installed(ipks, tmp_path_factory):
    """With the bytecode that a check needs, which takes longer to make than any test here."""
    root = unpack(ipks["fairmesh-agent"], "data", tmp_path_factory.mktemp("installed"))
    subprocess.run(
        [sys.executable, root / "usr/bin/fairmesh-agent", "check", os.devnull], capture_output=True
    )
    return root


@pytest.fixture
def router(installed, tmp_path):
    return OpenWrt(shutil.copytree(installed, tmp_path, symlinks=True, dirs_exist_ok=True))


def test_every_shell_script_passes_shellcheck():
    files = [path for top in ("deploy", "tests/deploy", "tests/vm") for path in (CHECKOUT / top).rglob("*")]
    starts = (b"#!/bin/sh", b"# shellcheck")
    scripts = [path for path in files if path.is_file() and path.read_bytes().startswith(starts)]
    assert any(path.parent.name == "init.d" for path in scripts)
    run(tool("shellcheck"), "--external-sources", "--source-path=SCRIPTDIR", *scripts)


def test_a_fresh_install_waits_to_be_enabled(router):
    router.start(None)
    assert router.status == 0
    assert "instance" not in router.procd
    assert "not enabled" in router.log
    assert router.procd["config_trigger"] == ["fairmesh", "network"]


def test_the_shipped_file_is_valid_with_every_example_switched_on(router):
    shipped = (router.root / "etc/config/fairmesh").read_text()
    uci = re.sub(r"#(\t?)(config|option|list) ", r"\1\2 ", shipped).replace("enabled '0'", "enabled '1'")
    router.start(uci, mesh="phy0-mesh0", wan="pppoe-wan")
    toml = router.toml()
    assert toml["interface"] == [{"name": "phy0-mesh0"}]
    assert toml["gateway"] == {"interface": ["pppoe-wan"], "uplink_mbps": 100}
    assert router.procd["command"][1:] == ["run", "--config", "/var/etc/fairmesh.toml"]
    assert os.access(f"{router.root}{router.procd['command'][0]}", os.X_OK)
    assert router.procd["reload_signal"] == ["HUP"]
    assert router.procd["interface_trigger"] == ["mesh", "wan"]
    keys = ["/etc/fairmesh/mesh.key", "/etc/fairmesh/control.key"]
    assert router.procd["file"] == ["/var/etc/fairmesh.toml", *keys]


def test_every_key_of_the_agent_can_be_set(router):
    router.start(EVERY_KEY)
    toml = router.toml()
    assert toml.keys() == load.TOP_KEYS.keys() - {"key"}
    assert [entry.keys() for entry in toml["interface"]] == [load.INTERFACE_KEYS.keys()]
    assert toml["gateway"].keys() == load.GATEWAY_KEYS.keys()
    assert toml["redistribute"][0].keys() == load.REDISTRIBUTE_KEYS.keys()
    assert toml["kernel"].keys() == load.KERNEL_KEYS.keys()
    assert toml["controller"].keys() == remote.CONTROLLER_KEYS.keys() - {"key"}
    assert toml["metrics"].keys() == remote.METRICS_KEYS.keys()
    config = load_config(router.rendered)
    assert config.settings.node_id == r'St "Anne" \ $HOME'
    assert config.settings.forbid_gateways == {"old mill"}
    assert len(config.settings.accept) == 2
    assert not config.settings.prices
    assert (config.gateway.interfaces, config.gateway.backup) == (("eth1", "usb0"), True)
    assert [(source.table, source.protocol) for source in config.redistribute] == [(254, 42), (90, 12)]
    assert config.controller.radio_hook == ("/usr/libexec/set radio", "phy0")


def test_the_host_name_and_an_inline_key_serve_and_stay_private(router):
    router.start(f"config agent\noption key {'c' * 64}\nconfig interface\noption name m0")
    assert router.toml()["node_id"] == os.uname().nodename
    assert load_config(router.rendered).settings.keys == (b"\xcc" * 32,)
    assert router.rendered.stat().st_mode & 0o077 == 0


def test_a_network_that_comes_up_later_is_taken_in_by_its_trigger(router):
    router.start(ROUTER)
    assert router.toml()["interface"] == [{"name": "down-mesh"}]
    assert "instance" in router.procd
    router.start(ROUTER, mesh="phy1-mesh0")
    assert router.toml()["interface"] == [{"name": "phy1-mesh0"}]


def test_a_faulty_change_is_explained_and_leaves_the_agent_running(router):
    router.start(ROUTER, mesh="m0")
    good = router.rendered.read_text()
    for addition, complaint in {
        "option capacity_mbps '20 Mbit'": "capacity_mbps must be a number",
        "option capacity_mbs 20": "did you mean",
        "option name m1": "'network' and 'name' exclude each other",
        "config gatway": "'config gatway' is none of",
        "config agent": "two 'config agent' sections",
        "option radio 'unclosed": "cannot be read",
    }.items():
        router.start(ROUTER + addition, mesh="m0")
        assert router.status == 1
        assert router.log.startswith("/etc/config/fairmesh")
        assert complaint in router.log
        assert "instance" in router.procd
        assert list(router.rendered.parent.iterdir()) == [router.rendered]
        assert router.rendered.read_text() == good


def test_nothing_starts_without_a_key(router):
    (router.root / "etc/fairmesh/mesh.key").unlink()
    router.start(ROUTER)
    assert "mesh.key cannot be read" in router.log
    assert "instance" not in router.procd


def test_disabling_stops_it(router):
    for option in ("enabled 0", "disabled 1"):
        router.start(ROUTER, "boot")
        router.start(ROUTER.replace("config agent", f"config agent\noption {option}"))
        assert (router.status, "instance" in router.procd) == (0, False)


def test_a_network_that_comes_up_while_the_script_runs_is_not_missed(router):
    router.start(ROUTER, "boot", {"MEANWHILE": "DEVICE_mesh=phy0-mesh0"})
    assert router.devices() == ["phy0-mesh0"]
    assert router.procd["file"].count("/var/etc/fairmesh.toml") == 2


def test_a_reload_does_not_kill_a_python_that_is_starting(router):
    wrapper = (router.root / "usr/libexec/fairmesh/fairmesh-agent").read_text()
    wrapper = wrapper.replace("/usr/bin/fairmesh-agent", "sh -c 'kill -HUP $$; echo alive'")
    assert run(tool("busybox"), "ash", "-c", wrapper) == "alive\n"


def test_a_device_keeps_its_name_without_carrier_until_the_network_is_given_another(router):
    router.start(ROUTER, "boot", mesh="eth1")
    for while_down in ({"PORT_mesh": "eth1"}, {}):
        router.start(ROUTER, variables=while_down)
        assert router.devices() == ["eth1"]
    router.start(ROUTER, variables={"PORT_mesh": "eth2"})
    assert router.devices() == ["down-mesh"]


def test_a_section_takes_several_networks_with_names_of_any_length(router):
    uci = ROUTER.replace("option network 'mesh'", "list network mesh\nlist network alias\noption radio 5")
    uci += "config interface\noption network 'backhaul_north backhaul_south'"
    router.start(uci, mesh="m0", alias="m0")
    first, north, south = router.toml()["interface"]
    assert first == {"name": "m0", "radio": "5"}
    assert north != south
    assert router.procd["interface_trigger"] == ["mesh", "alias", "backhaul_north", "backhaul_south"]
    router.start(uci, mesh="m0", alias="m1", backhaul_south="eth3")
    assert router.devices() == ["m0", "m1", north["name"], "eth3"]


def test_a_gateway_is_given_the_device_of_each_of_its_networks_once_and_in_order(router):
    uci = ROUTER + "config gateway\nlist network wan\nlist network alias\nlist network wwan"
    router.start(uci, "boot", wwan="usb0")
    assert router.toml()["gateway"] == {"interface": ["down-wan", "down-alias", "usb0"]}
    router.start(uci, wan="eth0.2", alias="eth0.2", wwan="eth0")
    assert router.toml()["gateway"] == {"interface": ["eth0.2", "eth0"]}
    router.start(uci, wan="eth1", mesh="eth0", wwan="eth0")
    assert "both the uplink and a mesh interface" in router.log


def test_a_misspelt_network_is_reported_and_the_others_still_route(router):
    router.start(ROUTER.replace("'mesh'", "'mehs mesh phy0-mesh0'"), mesh="m0")
    assert router.status == 1
    assert "no network 'mehs'" in router.log
    assert "'phy0-mesh0' is no network's name" in router.log
    assert (router.root / "var/run/fairmesh-service/problems").read_text() == router.log
    assert "m0" in router.devices()
    assert "instance" in router.procd


def test_python_checks_a_persons_changes_and_not_a_boot_or_a_networks(router):
    uci = ROUTER + "config gateway\noption network wan\n"
    router.start(uci, "boot")
    assert router.python_ran == []
    router.start(uci, mesh="m0", wan="eth0")
    assert (router.python_ran, router.devices()) == ([], ["m0"])
    router.start(uci + "option hold_s 9", mesh="m0", wan="eth0")
    assert router.python_ran == ["check"]
    router.start(None, mesh="eth0", wan="eth0")
    assert "both the uplink and a mesh interface" in router.log
    assert router.devices() == ["m0"]


def test_only_what_a_reload_cannot_change_restarts_the_agent(router):
    router.start(ROUTER, "boot")
    router.start(ROUTER + "config kernel\noption grace_s 9")
    assert router.procd["signal"] == []
    for uci in (ROUTER + "config kernel\noption table 80", ROUTER, ROUTER.replace("school", "mill")):
        router.start(uci)
        assert (router.procd["signal"], "instance" in router.procd) == (["TERM"], True)


def test_an_upgrade_compiles_first_and_then_hands_over_the_routes(router):
    upgrade = {"PKG_UPGRADE": "1"}
    router.start(ROUTER, "boot")
    router.start(None, "stop", upgrade)
    assert (router.status, router.procd) == (0, {})
    for action, variables in (("start", upgrade), ("graceful_restart", {})):
        router.start(None, action, variables)
        assert router.python_ran == ["check", "compileall"]
        assert list(router.procd)[:2] == ["signal", "instance"]
        assert router.procd["signal"] == ["USR1"]
    router.start(None, "stop")
    assert router.procd == {"signal": ["TERM"], "hotplug": ["stopped"]}


def test_an_upgrade_that_cannot_run_leaves_the_old_agent_routing(router):
    router.start(ROUTER, "boot")
    (router.root / "usr/lib/fairmesh/fairmesh_agent/errors.py").unlink()
    router.start(None, "start", {"PKG_UPGRADE": "1"})
    assert (router.status, router.procd["signal"], "instance" in router.procd) == (1, [], True)
