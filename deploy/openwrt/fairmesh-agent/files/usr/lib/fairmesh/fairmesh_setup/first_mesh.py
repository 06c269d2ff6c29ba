"""The configuration of a router in a first mesh."""

import hmac
from ipaddress import IPv4Interface
from typing import NamedTuple

from fairmesh_agent.errors import ConfigError
from fairmesh_setup.uci import Settings, Value, section_of, words

NETWORK = "mesh"
TUNNEL_DEVICE = "fairmesh"
PROTOCOL_PORTS = "6698-6700"
ADMIN_PORTS = "22 80 443 9469"
HIGHEST_2G_CHANNEL = 14


class Wishes(NamedTuple):
    name: str
    lan: IPv4Interface
    mesh_key: bytes
    mesh_id: str
    channel: int
    radio: str | None
    device: str | None
    uplink_mbps: float | None
    dns: list[str]
    admin_from: list[str]


class _Editor:
    def __init__(self, settings: Settings) -> None:
        self.settings = dict(settings)

    def find(self, package: str, kind: str, **options: str) -> list[str]:
        return [
            address
            for address, value in self.settings.items()
            if (address, value) == (section_of(address), kind)
            and address.startswith(f"{package}.")
            and all(item in self.get(address, key) for key, item in options.items())
        ]

    def ensure(self, address: str, kind: str, **options: str) -> str:
        """A section with these options. One that the operator has made already serves."""
        if found := self.find(address.partition(".")[0], kind, **options):
            return found[0]
        if address in self.settings:
            raise ConfigError(f"{address} exists, and is used for something else: rename or delete it")
        self.settings[address] = kind
        self.set(address, **options)
        return address

    def get(self, section: str, key: str) -> list[str]:
        return words(self.settings.get(f"{section}.{key}"))

    def set(self, section: str, **options: Value | None) -> None:
        for key, value in options.items():
            if value:
                self.settings[f"{section}.{key}"] = value
            else:
                self.settings.pop(f"{section}.{key}", None)

    def add(self, section: str, key: str, *items: str) -> None:
        present = self.get(section, key)
        if missing := [item for item in items if item not in present]:
            self.set(section, **{key: present + missing})


def configure(settings: Settings, wishes: Wishes) -> Settings:
    editor = _Editor(settings)
    _network(editor, wishes)
    if wishes.device is None:
        _radio(editor, wishes)
    _firewall(editor, wishes)
    for dnsmasq in editor.find("dhcp", "dnsmasq")[:1]:
        editor.add(dnsmasq, "server", *wishes.dns)
    _agent(editor, wishes)
    return editor.settings


def radio_passphrase(mesh_key: bytes) -> str:
    """So that there is one secret to copy. The wireless settings show this one, and it reveals no other."""
    return hmac.new(mesh_key, b"fairmesh 802.11s passphrase", "sha256").hexdigest()[:32]


def _network(editor: _Editor, wishes: Wishes) -> None:
    if editor.get("network.lan", "proto") != ["static"]:
        raise ConfigError("/etc/config/network needs an interface 'lan' with a static address")
    # With its mask: OpenWrt 25.12 has no netmask option to fall back on, and would make it a /32.
    editor.set("network.lan", ipaddr=[str(wishes.lan)], netmask=None)
    mesh = f"network.{NETWORK}"
    if editor.settings.setdefault(mesh, "interface") != "interface":
        raise ConfigError(f"{mesh} exists, and is no interface: rename or delete it")
    if wishes.device:
        users = editor.find("network", "device", ports=wishes.device)
        users += editor.find("network", "interface", device=wishes.device)
        if others := [user for user in users if user != mesh]:
            raise ConfigError(f"{wishes.device} belongs to {others[0]}: take it out of there first")
    editor.set(mesh, proto="none", device=wishes.device)


def _radio(editor: _Editor, wishes: Wishes) -> None:
    radio = _choose_radio(editor, wishes)
    name = radio.partition(".")[2]
    if editor.get(radio, "disabled") == ["1"]:
        # Or OpenWrt's default access point would come up with the radio, open to all.
        for interface in editor.find("wireless", "wifi-iface", device=name):
            editor.set(interface, disabled="1")
        editor.set(radio, disabled="0")
    editor.set(radio, channel=str(wishes.channel))
    interface = editor.ensure("wireless.mesh", "wifi-iface", mode="mesh", network=NETWORK)
    editor.set(
        interface,
        device=name,
        disabled=None,
        mesh_id=wishes.mesh_id,
        mesh_fwding="0",  # or the radios route among themselves, and every router looks like a neighbour
        encryption="sae",
        key=radio_passphrase(wishes.mesh_key),
    )


def _choose_radio(editor: _Editor, wishes: Wishes) -> str:
    """By the channel's band, since radio0 is not on the same one in every model."""
    bands = {radio: "".join(editor.get(radio, "band")) for radio in editor.find("wireless", "wifi-device")}
    if not bands:
        raise ConfigError("this router has no radio in /etc/config/wireless; for a cable, give --device")
    band = "2g" if wishes.channel <= HIGHEST_2G_CHANNEL else "5g"
    for radio in bands:
        if bands[radio] == band and wishes.radio in (None, radio.partition(".")[2]):
            return radio
    wanted = f"radio {wishes.radio}" if wishes.radio else "radio"
    present = ", ".join(f"{radio.partition('.')[2]} ({on})" for radio, on in bands.items())
    raise ConfigError(
        f"there is no {wanted} for channel {wishes.channel} ({band}); this router has {present}"
    )


def _firewall(editor: _Editor, wishes: Wishes) -> None:
    zone = editor.ensure("firewall.mesh", "zone", name=NETWORK)
    editor.add(zone, "network", NETWORK)
    editor.add(zone, "device", TUNNEL_DEVICE)
    editor.set(zone, input="REJECT", output="ACCEPT", forward="ACCEPT")
    rules: dict[str, dict[str, Value]] = {
        "protocol": {"proto": "udp", "dest_port": PROTOCOL_PORTS},
        "icmp": {"proto": "icmp"},
        "admin": {"proto": "tcp", "dest_port": ADMIN_PORTS, "src_ip": wishes.admin_from},
    }
    for name, match in rules.items():
        rule = editor.ensure(f"firewall.fairmesh_{name}", "rule", name=f"fairmesh-{name}")
        editor.set(rule, src=NETWORK, **match, target="ACCEPT")
    lan = _zone_of(editor, "lan")
    editor.ensure("firewall.lan_mesh", "forwarding", src=lan, dest=NETWORK)
    editor.ensure("firewall.mesh_lan", "forwarding", src=NETWORK, dest=lan)
    for uplink in _uplink_networks(editor) if wishes.uplink_mbps else ():
        editor.ensure(f"firewall.mesh_{uplink}", "forwarding", src=NETWORK, dest=_zone_of(editor, uplink))


def _uplink_networks(editor: _Editor) -> list[str]:
    named = [
        name for gateway in editor.find("fairmesh", "gateway") for name in editor.get(gateway, "network")
    ]
    return named or ["wan"]


def _zone_of(editor: _Editor, network: str) -> str:
    zones = editor.find("firewall", "zone", network=network)
    if f"network.{network}" not in editor.settings or not zones:
        raise ConfigError(f"this router needs a network '{network}' that is in a firewall zone")
    return "".join(editor.get(zones[0], "name"))


def _agent(editor: _Editor, wishes: Wishes) -> None:
    agent = editor.ensure("fairmesh.agent", "agent")
    editor.set(agent, enabled="1", disabled=None, node_id=wishes.name)
    editor.add(agent, "announce", str(wishes.lan.network))
    editor.ensure("fairmesh.mesh", "interface", network=NETWORK)
    if wishes.uplink_mbps:
        gateway = editor.ensure("fairmesh.uplink", "gateway")
        editor.set(gateway, enabled=None, disabled=None, uplink_mbps=f"{wishes.uplink_mbps:g}")
        if not editor.get(gateway, "interface") + editor.get(gateway, "network"):
            editor.set(gateway, network="wan")
