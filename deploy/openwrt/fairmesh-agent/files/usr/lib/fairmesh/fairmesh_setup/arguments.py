"""The command line."""

import argparse
from collections.abc import Callable, Sequence
from ipaddress import IPv4Interface, ip_address, ip_network
from typing import Any

from fairmesh_agent.config import values

MAX_MESH_ID_BYTES = 32
DESCRIPTION = """\
Put this router on a mesh: its LAN address, an encrypted 802.11s link, a firewall zone and the agent.
The changes are shown first. Run it again to alter them, or with --undo to take them back."""
EXAMPLES = """examples:
  fairmesh-setup --name library --lan 10.99.1.1/24 --gateway 100 --new-key
  fairmesh-setup --name school --lan 10.99.2.1/24 --dns RESOLVER"""


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "fairmesh-setup",
        description=DESCRIPTION,
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )

    def add(flag: str, metavar: str, parse: Callable[[str], Any], text: str, **more: Any) -> None:
        parser.add_argument(flag, metavar=metavar, type=_explained(parse), help=text, **more)

    add("--name", "NAME", values.identifier, "the router's name, unique in the mesh")
    add("--lan", "ADDRESS/BITS", _lan, "its LAN address, in a network that no other router has")
    add("--gateway", "MBPS", _rate_mbps, "share the network 'wan', which has this rate")
    add("--dns", "ADDRESS", _address, "a resolver, for when it has no uplink", action="append", default=[])
    add("--channel", "NUMBER", _channel, "the same on every router (default: 6)", default=6)
    add("--mesh-id", "NAME", _mesh_id, "the same on every router (default: fairmesh)", default="fairmesh")
    add("--radio", "NAME", str, "default: the first on the channel's band")
    add("--device", "NAME", values.interface_name, "mesh over this port, in place of a radio")
    admins = "who may reach SSH, LuCI and metrics from the mesh (default: all)"
    add("--admin-from", "PREFIX", _prefix, admins, action="append", default=[])
    parser.add_argument("--new-key", action="store_true", help="make the mesh key: on the first router only")
    parser.add_argument("--undo", action="store_true", help="take back what this command changed")
    parser.add_argument("-n", "--dry-run", action="store_true", help="show the changes, and stop")
    parser.add_argument("-y", "--yes", action="store_true", help="do not ask")
    arguments = parser.parse_args(argv)
    if arguments.undo and (arguments.name or arguments.lan or arguments.new_key):
        parser.error("--undo takes no settings")
    if not (arguments.undo or (arguments.name and arguments.lan)):
        parser.error("give --name and --lan, or --undo")
    if arguments.radio and arguments.device:
        parser.error("--radio and --device exclude each other")
    return arguments


def _explained(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    def parse_or_explain(text: str) -> Any:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse_or_explain


def _lan(text: str) -> IPv4Interface:
    try:
        lan = IPv4Interface(text if "/" in text else f"{text}/24")
    except ValueError:
        raise ValueError(f"{text!r} is no IPv4 address; write it like 10.99.1.1/24") from None
    if lan.ip in (lan.network.network_address, lan.network.broadcast_address) or lan.network.prefixlen > 30:
        raise ValueError(
            f"{text} is no router's address in a network with clients; write it like 10.99.1.1/24"
        )
    if lan.ip.is_loopback or lan.ip.is_multicast or lan.ip.is_link_local or lan.ip.is_reserved:
        raise ValueError(f"{text} cannot be routed")
    return lan


def _rate_mbps(text: str) -> float:
    if not text.replace(".", "", 1).isdecimal() or not 0.01 <= float(text) < 1e6:
        raise ValueError(f"{text!r} is no rate; give the uplink's Mbit/s as a plain number, such as 100")
    return float(text)


def _channel(text: str) -> int:
    if not text.isdecimal() or not (1 <= int(text) <= 14 or 32 <= int(text) <= 177):
        raise ValueError(f"{text!r} is no channel of 2.4 GHz (1 to 14) or 5 GHz (32 to 177)")
    return int(text)


def _mesh_id(text: str) -> str:
    if not (text.isprintable() and 0 < len(text.encode()) <= MAX_MESH_ID_BYTES):
        raise ValueError(f"must be printable, and have 1 to {MAX_MESH_ID_BYTES} bytes")
    return text


def _address(text: str) -> str:
    return str(ip_address(text))


def _prefix(text: str) -> str:
    return str(ip_network(text))
