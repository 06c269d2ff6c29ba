"""The exported topology. containerlab cannot run here, so namespaces play its part."""

import json
import re
import shlex
import subprocess
import tomllib
from contextlib import closing

import pytest
import yaml
from click.testing import CliRunner

from fairmesh.network import Network
from fairmesh_agent.config import load_config
from fairmesh_agent.status_socket import read_status
from fairmesh_lab.cli import main
from fairmesh_lab.lab import NoNamespacesError, programs
from fairmesh_lab.lab.container import Container
from fairmesh_lab.lab.sandbox import Sandbox
from fairmesh_lab.lab.waiting import wait_for
from tests.deploy.support import tool
from tests.namespaces import mesh


@pytest.fixture
def export(tmp_path):
    def invoke(network, *options):
        (tmp_path / "network.json").write_text(json.dumps(network.to_document()))
        return CliRunner().invoke(main, ["export", "containerlab", str(tmp_path / "network.json"), *options])

    return invoke


def topology_of(result):
    assert result.exit_code == 0, result.output
    return yaml.safe_load(result.stdout)["topology"]


def test_rates_are_scaled_in_the_links_and_the_agents_alike(export):
    network = mesh("a-g1", uplink_mbps=50, nodes={"a": {"demand_mbps": 4}}, source_radio="5 GHz")
    network = network.model_copy(update={"properties": {"forest": {"objective": "flow"}}})
    topology = topology_of(export(network, "--scale", "10"))
    assert [link["endpoints"] for link in topology["links"]] == [
        ["a:m0", "g1:m0"],
        ["g1:wan", "internet:isp0"],
    ]
    a, g1 = (tomllib.loads(topology["nodes"][name]["env"]["AGENT"]) for name in ("a", "g1"))
    assert (a["demand_mbps"], a["objective"], a["key"]) == (0.4, "flow", g1["key"])
    assert a["interface"] == [{"name": "m0", "capacity_mbps": 2, "radio": "radio0"}]
    assert g1["gateway"]["uplink_mbps"] == 5
    assert "classid 1:2 htb rate 2000000 " in topology["nodes"]["a"]["env"]["SETUP"]


def test_any_id_becomes_a_name_of_its_own_with_a_valid_configuration(export, tmp_path):
    ids = [
        "a b",
        "a-b",
        "A-B",
        "internet",
        "host",
        "学校",
        "café",
        "$(x) {{y}}",
        "1e3",
        "no",
        "x" * 40,
        "x" * 41,
    ]
    links = [{"source": ids[0], "target": other, "properties": {"capacity_mbps": 0}} for other in ids[2:]]
    result = export(Network(nodes=[{"id": name} for name in ids], links=links))
    nodes = topology_of(result)["nodes"]
    assert "a b is a-b-3" in result.stderr
    assert "no gateway" in result.stderr
    assert len({name.lower() for name in nodes}) == len(ids) + 1
    assert {"a-b", "cafe", "1e3", "no"} <= nodes.keys()
    assert not re.search(r"\$|\{\{", result.stdout)  # containerlab would expand these
    for name in nodes.keys() - {"internet"}:
        (tmp_path / "agent.toml").write_text(nodes[name]["env"]["AGENT"])
        assert load_config(tmp_path / "agent.toml").settings.node_id == name


@pytest.mark.parametrize("scale", ["0", "-1", "nan", "inf", "fast"])
def test_a_senseless_scale_is_refused(export, scale):
    result = export(mesh("a-g1"), "--scale", scale)
    assert result.exit_code == 2
    assert "--scale" in result.stderr


@pytest.mark.lab
def test_the_exported_lab_gets_online(export):
    ping = tool("ping")
    topology = topology_of(export(mesh("a-b-g1", "b-g2", links={"a-b": {"loss": 0.1}})))
    try:
        sandbox = Sandbox()
    except NoNamespacesError as error:
        pytest.skip(str(error))
    with closing(sandbox):
        containers = {name: Container(sandbox, name) for name in topology["nodes"]}

        def start(name, command):
            environment = programs.environment() | topology["nodes"][name]["env"]
            return containers[name].spawn(shlex.split(command), env=environment, stdout=subprocess.DEVNULL)

        for name, node in topology["nodes"].items():
            containers[name].batch("ip", ["link set lo up"])
            start(name, node["cmd"])
        for link in topology["links"]:
            (near, here), (far, there) = (end.split(":") for end in link["endpoints"])
            containers[near].batch(
                "ip", [f"link add {here} type veth peer {there} netns {containers[far].pid}"]
            )
        (set_up,) = topology["defaults"]["exec"]
        assert [start(name, set_up).wait() for name in containers] == [0] * len(containers)

        a = containers["a"]
        for address in ("192.0.2.1", "2001:db8::1"):
            command = [ping, "-c1", "-W1", address]
            wait_for(
                lambda command=command: a.run(command, check=False).returncode == 0, f"a to reach {address}"
            )
        assert read_status(a.path("/run/fairmesh"))["parent"] == "b"
        assert re.search(r"class htb 1:1 .*\n Sent [1-9]", a.run("tc -s class show dev m0").stdout)
