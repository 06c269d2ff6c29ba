"""A checked configuration, with its defaults. docs/configuration.md describes each key."""

from fnmatch import fnmatchcase
from ipaddress import IPv4Address, IPv6Address
from pathlib import Path
from typing import Literal, NamedTuple

from fairmesh_agent.protocol.base.effects import Prefix
from fairmesh_agent.protocol.base.settings import Settings

DEFAULT_STATE_DIR = Path("/run/fairmesh")
DEFAULT_LOG_LEVEL = "info"


class InterfaceConfig(NamedTuple):
    name: str
    """A name, or a shell pattern."""
    capacity_mbps: float | None = None
    radio: str | None = None
    channel: str | None = None


class Probe(NamedTuple):
    method: Literal["ping", "tcp", "dns"]
    address: IPv4Address | IPv6Address
    port: int = 0

    def __str__(self) -> str:
        if self.method == "ping":
            return str(self.address)
        host = f"[{self.address}]" if self.address.version == 6 else self.address
        return f"{self.method}://{host}:{self.port}"


class GatewayConfig(NamedTuple):
    interfaces: tuple[str, ...]
    """In order of preference."""
    probe: tuple[Probe, ...] = ()
    force: Literal["up", "down"] | None = None
    timeout_s: float = 2.5
    hold_s: float = 5.0
    upstream: tuple[Prefix, ...] = ()
    backup: bool = False
    strict: bool = False


class Redistribution(NamedTuple):
    table: int = 254
    protocol: int | None = None
    prefixes: tuple[Prefix, ...] = ()
    """Routes must lie within one of these. Empty: any."""


class KernelConfig(NamedTuple):
    table: int = 70
    """The first of up to 19. Another 31 begin at 100 times this number."""
    protocol: int = 70
    priority: int = 30000
    """The first of ten."""
    grace_s: float = 15.0


class Endpoint(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Broker(NamedTuple):
    host: str
    port: int
    tls: bool = False
    topic: str = "fairmesh"
    username: str | None = None
    password: str | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    cert_key_file: Path | None = None

    def __repr__(self) -> str:
        """Without the password."""
        return f"{'mqtts' if self.tls else 'mqtt'}://{Endpoint(self.host, self.port)}"


class ControllerConfig(NamedTuple):
    broker: Broker
    keys: tuple[bytes, ...]
    """This router's own. Reports are signed with the first, and orders accepted under any."""
    report_interval_s: float = 10.0
    trial_s: float = 60.0
    radio_hook: tuple[str, ...] = ()

    def __repr__(self) -> str:
        """Without the keys."""
        return f"the controller at {self.broker}"


class MetricsConfig(NamedTuple):
    listen: Endpoint | None = None
    textfile: Path | None = None


class Config(NamedTuple):
    settings: Settings
    interfaces: tuple[InterfaceConfig, ...]
    gateway: GatewayConfig | None = None
    kernel: KernelConfig = KernelConfig()
    state_dir: Path = DEFAULT_STATE_DIR
    log_level: str = DEFAULT_LOG_LEVEL
    controller: ControllerConfig | None = None
    metrics: MetricsConfig = MetricsConfig()
    redistribute: tuple[Redistribution, ...] = ()

    def mesh_interface(self, name: str) -> InterfaceConfig | None:
        """The entry that makes `name` a mesh interface: its own, else the first pattern that fits."""
        if name == "lo" or not name.isprintable() or (self.gateway and name in self.gateway.interfaces):
            return None
        fitting = [entry for entry in self.interfaces if fnmatchcase(name, entry.name)]
        return min(fitting, key=lambda entry: entry.name != name, default=None)
