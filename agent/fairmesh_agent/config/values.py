"""Parsers of single values. Each raises ValueError with the words that follow the key's name."""

import math
import re
from ipaddress import ip_address, ip_interface
from typing import Any

from fairmesh_agent.config.model import Probe
from fairmesh_agent.config.table import Parser
from fairmesh_agent.protocol.base.effects import Prefix
from fairmesh_agent.protocol.wire.limits import MAX_NODE_ID_BYTES

MAX_INTERFACE_NAME_BYTES = 15
MAX_UPLINKS = 8
DNS_PORT = 53


def text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise ValueError(f"must be text in quotes, not {value!r}")
    return value


def boolean(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, without quotes, not {value!r}")
    return value


def number(low: float, high: float) -> Parser:
    def parse(value: Any) -> float:
        if type(value) not in (int, float) or not low <= value <= high:
            raise ValueError(f"must be a number from {low:g} to {high:.10g}, not {value!r}")
        return float(value)

    return parse


def rate_mbps(value: Any) -> float:
    return math.inf if value == math.inf else float(number(0.001, 1e6)(value))


def integer(low: int, high: int) -> Parser:
    def parse(value: Any) -> int:
        if type(value) is not int or not low <= value <= high:
            raise ValueError(f"must be a whole number from {low} to {high}, not {value!r}")
        return value

    return parse


def one_of(*choices: str) -> Parser:
    def parse(value: Any) -> Any:
        if value not in choices:
            raise ValueError(f"must be {' or '.join(map(repr, choices))}, not {value!r}")
        return value

    return parse


def named_number(names: dict[str, int], high: int) -> Parser:
    def parse(value: Any) -> int:
        if isinstance(value, str) and value in names:
            return names[value]
        if type(value) is not int or not 1 <= value <= high:
            known = ", ".join(map(repr, names))
            raise ValueError(f"must be a whole number from 1 to {high}, or one of {known}, not {value!r}")
        return value

    return parse


def list_of(parse_item: Parser, most: int = 256) -> Parser:
    def parse(value: Any) -> tuple[Any, ...]:
        if not isinstance(value, list):
            raise ValueError(f"must be a list, such as [{value!r}]")
        items = tuple(dict.fromkeys(parse_item(item) for item in value))
        if len(items) > most:
            raise ValueError(f"has {len(items)} entries, and may have {most}")
        return items

    return parse


def identifier(value: Any) -> str:
    name = text(value).strip()
    if len(name.encode()) > MAX_NODE_ID_BYTES:
        raise ValueError(f"must be at most {MAX_NODE_ID_BYTES} bytes long")
    return name


def channel(value: Any) -> str:
    """36 and "36" are one channel."""
    if type(value) is int and value >= 0:
        return str(value)
    if not isinstance(value, str):
        raise ValueError(f"must be a channel's number, or a name in quotes, not {value!r}")
    return identifier(value)


def is_pattern(name: str) -> bool:
    return any(mark in name for mark in "*?[")


def interface_pattern(value: Any) -> str:
    name = text(value)
    too_long = len(name.encode()) > MAX_INTERFACE_NAME_BYTES and not is_pattern(name)
    if too_long or re.search(r"[\s/:]", name):
        raise ValueError(f"{name!r} is no interface name: those have up to 15 bytes, and no space, / or :")
    if name == "lo":
        raise ValueError("cannot be the loopback interface")
    return name


def interface_name(value: Any) -> str:
    if is_pattern(name := interface_pattern(value)):
        raise ValueError(f"must name one interface, not the pattern {name!r}")
    return name


def uplink_names(value: Any) -> tuple[str, ...]:
    if value == []:
        raise ValueError("must name at least one interface")
    names: tuple[str, ...] = list_of(interface_name, MAX_UPLINKS)(
        value if isinstance(value, list) else [value]
    )
    return names


def prefix(value: Any) -> Prefix:
    written = text(value).strip()
    try:
        address = ip_interface(written)
    except ValueError:
        raise ValueError(f"has {written!r}, which is no IPv4 or IPv6 prefix") from None
    network = address.network
    if address.ip != network.network_address:
        host = f"{address.ip}/{network.max_prefixlen}"
        raise ValueError(f"has {written!r}, with host bits set; write '{network}' or '{host}'")
    if network.prefixlen == 0:
        raise ValueError(f"has {written!r}, which is the whole Internet; an uplink goes under [gateway]")
    if network.is_loopback or network.is_link_local or network.is_multicast or "%" in written:
        raise ValueError(f"has {written!r}, which cannot be routed")
    return network


def probe(value: Any) -> Probe:
    written = text(value).strip()
    wrong = ValueError(
        f"has {written!r}; write 'ADDRESS', 'tcp://ADDRESS:PORT' or 'dns://ADDRESS', with a unicast address "
        "in numbers (IPv6 in brackets after //)"
    )
    url = re.fullmatch(r"(tcp|dns)://(?:\[(.+)\]|([\d.]+))(?::(\d{1,5}))?/?", written)
    try:
        address = ip_address(url[2] or url[3] if url else written)
    except ValueError:
        raise wrong from None
    if address.is_multicast or address.is_unspecified or address.is_loopback or "%" in written:
        raise wrong
    if url is None:
        return Probe("ping", address)
    port = int(url[4] or (DNS_PORT if url[1] == "dns" else 0))
    if not 0 < port < 65536:
        raise wrong
    return Probe("tcp" if url[1] == "tcp" else "dns", address, port)
