"""The keys of the configuration file, and the rules that hold between them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, get_args

from fairmesh_agent.config import values
from fairmesh_agent.config.keys import parse_keys, read_key_file, without_keys
from fairmesh_agent.config.model import (
    DEFAULT_LOG_LEVEL,
    DEFAULT_STATE_DIR,
    Config,
    GatewayConfig,
    InterfaceConfig,
    KernelConfig,
    MetricsConfig,
    Redistribution,
)
from fairmesh_agent.config.remote import CONTROLLER_KEYS, METRICS_KEYS, controller_config, metrics_config
from fairmesh_agent.config.table import Parser, parse_table, read_toml
from fairmesh_agent.errors import ConfigError
from fairmesh_agent.protocol.base.settings import MAX_OWN_PREFIXES, ExitChoice, Settings
from fairmesh_agent.protocol.wire.limits import MAX_HOPS

# Numbers of the kernel and of other routing daemons, from linux/rtnetlink.h.
TAKEN_PROTOCOLS = frozenset([*range(19), 42, 84, 99, 186, 187, 188, 189, 192])
ROUTE_PROTOCOLS = {
    "kernel": 2,
    "boot": 3,
    "static": 4,
    "zebra": 11,
    "bird": 12,
    "babel": 42,
    "bgp": 186,
    "ospf": 188,
}


def _table(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError("must be a table, under a heading in single brackets")
    return value


def _tables(value: Any) -> list[dict[str, Any]]:
    if not isinstance(value, list) or not all(isinstance(entry, dict) for entry in value):
        raise ValueError("must be tables, each under a heading in double brackets, such as [[interface]]")
    return value


def _route_protocol(value: Any) -> int:
    protocol: int = values.integer(1, 255)(value)
    if protocol in TAKEN_PROTOCOLS:
        raise ValueError(f"{protocol} belongs to the kernel or to another routing daemon")
    return protocol


SETTINGS_KEYS: dict[str, Parser] = {
    "node_id": values.identifier,
    "announce": values.list_of(values.prefix, MAX_OWN_PREFIXES),
    "demand_mbps": values.number(0, 1e6),
    "objective": values.one_of("headroom", "flow"),
    "fairness": values.number(0, 1),
    "max_hops": values.integer(1, MAX_HOPS),
    "prices": values.boolean,
    "pin_gateway": values.identifier,
    "forbid_gateways": lambda value: frozenset(values.list_of(values.identifier)(value)),
    "protect": values.list_of(values.prefix),
    "exit_choice": values.one_of(*get_args(ExitChoice)),
    "beacon_interval_s": values.number(0.1, 60),
}
TOP_KEYS: dict[str, Parser] = {
    **SETTINGS_KEYS,
    "key": parse_keys,
    "key_file": values.text,
    "insecure_no_key": values.boolean,
    "mesh_prefixes": values.list_of(values.prefix),
    "state_dir": values.text,
    "log_level": values.one_of("debug", "info", "warning"),
    "interface": _tables,
    "redistribute": _tables,
    "gateway": _table,
    "kernel": _table,
    "controller": _table,
    "metrics": _table,
}
INTERFACE_KEYS: dict[str, Parser] = {
    "name": values.interface_pattern,
    "capacity_mbps": values.rate_mbps,
    "radio": values.identifier,
    "channel": values.channel,
}
GATEWAY_KEYS: dict[str, Parser] = {
    "interface": values.uplink_names,
    "uplink_mbps": values.rate_mbps,
    "probe": values.list_of(values.probe, 8),
    "force": values.one_of("up", "down"),
    "timeout_s": values.number(0.5, 600),
    "hold_s": values.number(0, 3600),
    "upstream": values.list_of(values.prefix),
    "backup": values.boolean,
    "strict": values.boolean,
}
REDISTRIBUTE_KEYS: dict[str, Parser] = {
    "table": values.named_number({"main": 254}, 2**32 - 1),
    "protocol": values.named_number(ROUTE_PROTOCOLS, 255),
    "prefixes": values.list_of(values.prefix),
}
KERNEL_KEYS: dict[str, Parser] = {
    "table": values.integer(1, 249),
    "protocol": _route_protocol,
    "priority": values.integer(1, 32756),
    "grace_s": values.number(0, 600),
}


def load_config(path: Path) -> Config:
    """Read and check a file. Paths in it are relative to its folder."""
    with _naming(path):
        return _parse(read_toml(path), path.absolute().parent)


def load_state_dir(path: Path) -> Path:
    """Only `state_dir`, so that asking for the status takes neither the key nor a faultless file."""
    with _naming(path):
        wanted = {key: value for key, value in read_toml(path).items() if key == "state_dir"}
        return _state_dir(parse_table(wanted, TOP_KEYS), path.absolute().parent)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        raise ConfigError(f"{path}: {without_keys(str(error))}") from None


def _parse(document: dict[str, Any], folder: Path) -> Config:
    top = parse_table(document, TOP_KEYS)
    # The tables come first: a key that is missing at the top has often slipped into one of them.
    interfaces = tuple(
        InterfaceConfig(**_section(entry, INTERFACE_KEYS, f"[[interface]] {number}", "name"))
        for number, entry in enumerate(top.get("interface", ()), 1)
    )
    kernel = KernelConfig(**_section(top.get("kernel", {}), KERNEL_KEYS, "[kernel]"))
    gateway = uplink_mbps = None
    if "gateway" in top:
        section = _section(top["gateway"], GATEWAY_KEYS, "[gateway]", "interface")
        uplink_mbps = section.pop("uplink_mbps", math.inf)
        gateway = GatewayConfig(section.pop("interface"), **section)
    redistribute = tuple(
        _redistribution(entry, f"[[redistribute]] {number}", kernel)
        for number, entry in enumerate(top.get("redistribute", ()), 1)
    )
    controller, metrics = None, MetricsConfig()
    if "controller" in top:
        section = _section(top["controller"], CONTROLLER_KEYS, "[controller]", "broker")
        controller = controller_config(section, folder)
    if "metrics" in top:
        metrics = metrics_config(_section(top["metrics"], METRICS_KEYS, "[metrics]"), folder)
    if "node_id" not in top:
        raise ConfigError("node_id is missing: give each router a name of its own")
    settings = Settings(
        keys=_keys(top, folder),
        uplink_mbps=uplink_mbps,
        accept=top.get("mesh_prefixes", ()),
        **{key: top[key] for key in SETTINGS_KEYS if key in top},
    )
    state_dir, log_level = _state_dir(top, folder), top.get("log_level", DEFAULT_LOG_LEVEL)
    config = Config(
        settings, interfaces, gateway, kernel, state_dir, log_level, controller, metrics, redistribute
    )
    _check_consistency(config)
    return config


def _section(table: dict[str, Any], keys: dict[str, Parser], place: str, *required: str) -> dict[str, Any]:
    return parse_table(table, keys, place=place, required=required, top_level_keys=TOP_KEYS)


def _redistribution(entry: dict[str, Any], place: str, kernel: KernelConfig) -> Redistribution:
    source = Redistribution(**_section(entry, REDISTRIBUTE_KEYS, place))
    if source == Redistribution():
        raise ConfigError(
            f"{place}: give protocol, prefixes or another table, or all routes would be announced"
        )
    if source.protocol == kernel.protocol or source.table in (kernel.table, 100 * kernel.table):
        raise ConfigError(f"{place}: those are the agent's own routes")
    if source.table == 255:
        raise ConfigError(f"{place}: table 255 holds the router's own addresses, which go in announce")
    return source


def _state_dir(top: dict[str, Any], folder: Path) -> Path:
    return folder / str(top.get("state_dir", DEFAULT_STATE_DIR))


def _keys(top: dict[str, Any], folder: Path) -> tuple[bytes, ...]:
    given = [key for key in ("key", "key_file", "insecure_no_key") if top.get(key)]
    if not given:
        raise ConfigError(
            "key is missing: set key or key_file (`fairmesh-agent keygen` makes one), "
            "or insecure_no_key = true to trust everyone in range"
        )
    if len(given) > 1:
        raise ConfigError(f"{' and '.join(given)} exclude each other")
    if "key_file" in top:
        return read_key_file(folder / top["key_file"])
    return tuple(top.get("key", ()))


def _check_consistency(config: Config) -> None:
    settings = config.settings
    names = [entry.name for entry in config.interfaces]
    if not names:
        raise ConfigError("no mesh interface: add an [[interface]] table with a name")
    for name in names:
        if names.count(name) > 1:
            raise ConfigError(f"[[interface]] {name!r} is listed twice")
        if config.gateway is not None and name in config.gateway.interfaces:
            raise ConfigError(f"{name!r} cannot be both the uplink and a mesh interface")
    if config.controller is not None and set(config.controller.keys) & set(settings.keys):
        raise ConfigError(
            "[controller] has the mesh key, which all routers know: `fairmesh enroll` makes its own"
        )
    if settings.pin_gateway in settings.forbid_gateways:
        raise ConfigError(f"pin_gateway {settings.pin_gateway!r} is also in forbid_gateways")
    for prefix in settings.announce if settings.accept else ():
        if not any(mesh.prefixlen <= prefix.prefixlen and prefix[0] in mesh for mesh in settings.accept):
            raise ConfigError(f"announce has '{prefix}', which lies outside mesh_prefixes")
