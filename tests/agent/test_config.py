import math
from ipaddress import ip_network
from pathlib import Path

import pytest

from fairmesh_agent.config import load_config, load_state_dir
from fairmesh_agent.config.load import GATEWAY_KEYS, INTERFACE_KEYS, KERNEL_KEYS, REDISTRIBUTE_KEYS, TOP_KEYS
from fairmesh_agent.config.remote import CONTROLLER_KEYS, METRICS_KEYS
from fairmesh_agent.errors import ConfigError

ROOT = Path(__file__).parents[2]
KEY, OTHER_KEY = "5a" * 32, "c3" * 32
NAMED = 'node_id = "n3"\n'
KEYED = f'{NAMED}key = "{KEY}"\n'
MESH = '[[interface]]\nname = "m0"\n'
GATEWAY = f'{KEYED}{MESH}[gateway]\ninterface = "wan"\n'
REPORTING = f'{KEYED}{MESH}[controller]\nbroker = "mqtt://192.0.2.1"\n'


@pytest.fixture
def load(tmp_path):
    def load_text(text, encoding="utf-8"):
        (tmp_path / "agent.toml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "agent.toml")

    return load_text


def test_a_gateway_with_the_basic_keys(load):
    config = load(
        f"""{KEYED}announce = ["10.99.0.3/32", "fd99::3"]
        demand_mbps = 2
        state_dir = "/run/n3"
        {MESH}capacity_mbps = 24.0
        [gateway]
        interface = "wan"
        uplink_mbps = 100.0
        probe = ["192.0.2.1", "tcp://[2001:db8::1]:443", "dns://192.0.2.53"]"""
    )

    settings = config.settings
    assert (settings.node_id, settings.keys) == ("n3", (bytes.fromhex(KEY),))
    assert settings.announce == (ip_network("10.99.0.3/32"), ip_network("fd99::3/128"))
    assert (settings.demand_mbps, settings.uplink_mbps, config.interfaces[0].capacity_mbps) == (2, 100, 24)
    assert list(map(str, config.gateway.probe)) == [
        "192.0.2.1",
        "tcp://[2001:db8::1]:443",
        "dns://192.0.2.53:53",
    ]
    assert config.state_dir == Path("/run/n3")
    assert repr(settings.keys[0]) not in repr(config)


def test_what_is_left_out_is_measured_or_unlimited_and_no_address_is_built_in(load):
    config = load(GATEWAY)

    assert (config.settings.demand_mbps, config.settings.uplink_mbps) == (None, math.inf)
    assert config.gateway.probe == ()
    assert load(KEYED + MESH).settings.uplink_mbps is None


def test_a_name_beats_a_pattern_and_no_pattern_takes_the_uplink(load):
    config = load(GATEWAY.replace(MESH, '[[interface]]\nname = "*"\n' + MESH + "capacity_mbps = 5\n"))

    assert config.mesh_interface("m0").capacity_mbps == 5
    assert config.mesh_interface("m1").name == "*"
    assert config.mesh_interface("wan") is config.mesh_interface("lo") is None


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (f'{KEYED}{MESH}[controller]\nbroker = "192.0.2.1"', "[controller]: broker must be mqtt://HOST:PORT"),
        (REPORTING, "[controller]: give key or key_file"),
        (f'{REPORTING}key = "{KEY}"', "[controller] has the mesh key"),
        (f'{REPORTING}key = "{OTHER_KEY}"\nradio_hook = "iw | sh"', "must be a program and its arguments"),
        (f'{REPORTING}key = "{OTHER_KEY}"\nca_file = "agent.toml"', "the broker must begin with mqtts://"),
        (f'{REPORTING}key = "{OTHER_KEY}"\npassword_file = "absent"', "absent cannot be read"),
        (f'{KEYED}{MESH}[metrics]\nlisten = "9469"', "[metrics]: listen must be ADDRESS:PORT"),
        (f'nodeid = "a"\n{MESH}', "unknown key 'nodeid'; did you mean 'node_id'?"),
        (
            KEYED + MESH + "capacity = 3",
            "[[interface]] 1: unknown key 'capacity'; did you mean 'capacity_mbps'?",
        ),
        (f'{NAMED}{MESH}key = "{KEY}"', "unknown key 'key'; it belongs at the top of the file"),
        (KEYED + '[interface]\nname = "m0"', "double brackets"),
        (f'{KEYED}exit_choice = "nearest"\n{MESH}', "exit_choice must be 'per-destination' or"),
        (GATEWAY.replace('"wan"', "[]"), "[gateway]: interface must name at least one"),
        (GATEWAY.replace('"wan"', '["wan", "m0"]'), "'m0' cannot be both the uplink and a mesh interface"),
        (GATEWAY + 'strict = "yes"', "[gateway]: strict must be true or false"),
        (KEYED + MESH + "[[redistribute]]", "[[redistribute]] 1: give protocol, prefixes or another table"),
        (KEYED + MESH + '[[redistribute]]\nprotocol = ["babel"]', "or one of 'kernel', 'boot'"),
        (KEYED + MESH + "[[redistribute]]\ntable = 7000", "those are the agent's own routes"),
        (KEYED + "[[interface]]", "[[interface]] 1: name is missing"),
        (KEYED, "no mesh interface"),
        (KEYED + MESH + MESH, "'m0' is listed twice"),
        (MESH, "node_id is missing"),
        (NAMED + MESH, "key is missing"),
        (NAMED + "insecure_no_key = false\n" + MESH, "key is missing"),
        (KEYED + "insecure_no_key = true\n" + MESH, "key and insecure_no_key exclude each other"),
        (f'{NAMED}key = "{KEY[1:]}"\n{MESH}', "key must be 64 hexadecimal digits"),
        (f"{NAMED}key = {KEY}\n{MESH}", "at line 2"),
        (f'{NAMED}key_file = "{KEY}"\n{MESH}', "<hidden> cannot be read"),
        (f'{KEYED}demand_mbps = "{KEY}"\n{MESH}', "demand_mbps must be a number"),
        (KEYED + "demand_mbps = nan\n" + MESH, "demand_mbps must be a number"),
        (KEYED + "demand_mbps = true\n" + MESH, "demand_mbps must be a number"),
        (KEYED + MESH + "capacity_mbps = 0", "capacity_mbps must be a number from 0.001"),
        (KEYED + 'announce = "10.0.0.0/24"\n' + MESH, "announce must be a list"),
        (KEYED + 'announce = ["10.0.0.1/24"]\n' + MESH, "write '10.0.0.0/24' or '10.0.0.1/32'"),
        (KEYED + 'announce = ["::/0"]\n' + MESH, "the whole Internet"),
        (KEYED + 'announce = ["10.0.0.256"]\n' + MESH, "no IPv4 or IPv6 prefix"),
        (KEYED + 'announce = ["fd00::1"]\nmesh_prefixes = ["10.0.0.0/8"]\n' + MESH, "outside mesh_prefixes"),
        (KEYED + 'pin_gateway = "g"\nforbid_gateways = ["g"]\n' + MESH, "also in forbid_gateways"),
        (GATEWAY.replace("wan", "m0"), "both the uplink and a mesh interface"),
        (GATEWAY + 'probe = ["example.org"]', "[gateway]: probe has 'example.org'"),
        (GATEWAY + 'probe = ["tcp://192.0.2.1"]', "tcp://ADDRESS:PORT"),
        (KEYED + MESH + "[kernel]\nprotocol = 42", "another routing daemon"),
        (KEYED + MESH + "[kernel]\ntable = 254", "table must be a whole number from 1 to 249"),
    ],
)
def test_a_fault_is_named_and_no_key_is_repeated(load, text, complaint):
    with pytest.raises(ConfigError, match=r"agent\.toml: ") as raised:
        load(text)

    assert complaint in str(raised.value)
    assert KEY[:16] not in str(raised.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(load, encoding):
    assert load(GATEWAY.replace("\n", "\r\n"), encoding) == load(GATEWAY)


def test_a_legacy_code_page_is_named_with_its_line(load):
    with pytest.raises(ConfigError, match="line 3 is not UTF-8"):
        load(KEYED + "# Büro\n" + MESH, "cp1252")


def test_keys_come_from_a_file_or_else_the_credential_of_its_name(load, tmp_path, monkeypatch):
    text = NAMED + 'key_file = "mesh.key"\n' + MESH
    (tmp_path / "credentials").mkdir()
    (tmp_path / "credentials/mesh.key").write_text(OTHER_KEY)
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path / "credentials"))
    assert load(text).settings.keys == (bytes.fromhex(OTHER_KEY),)

    (tmp_path / "mesh.key").write_text(f"# rotating\n{KEY}\n\n{OTHER_KEY.upper()}  # the old one\n")
    assert load(text).settings.keys == (bytes.fromhex(KEY), bytes.fromhex(OTHER_KEY))


def test_the_state_dir_is_found_without_the_key(tmp_path):
    (tmp_path / "agent.toml").write_text('key_file = "secret"\nstate_dir = "state"')

    assert load_state_dir(tmp_path / "agent.toml") == tmp_path / "state"


def test_the_examples_load():
    configs = [load_config(ROOT / f"examples/agent-{role}.toml") for role in ("router", "gateway")]

    assert [config.gateway is not None for config in configs] == [False, True]


def test_every_key_is_documented():
    manual = (ROOT / "docs/configuration.md").read_text()
    keys = {*TOP_KEYS, *INTERFACE_KEYS, *GATEWAY_KEYS, *KERNEL_KEYS, *CONTROLLER_KEYS, *METRICS_KEYS}
    keys |= set(REDISTRIBUTE_KEYS)
    keys -= {"gateway", "kernel", "controller", "metrics", "redistribute"}

    assert [key for key in keys if f"| `{key}` |" not in manual] == []
