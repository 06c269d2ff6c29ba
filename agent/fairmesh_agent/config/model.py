"""A checked configuration, with its defaults. docs/configuration.md describes each key."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from ipaddress import IPv4Address, IPv6Address
from pathlib import Path
from typing import Literal

from fairmesh_agent.protocol.effects import Prefix
from fairmesh_agent.protocol.settings import Settings

DEFAULT_STATE_DIR = Path("/run/fairmesh")


@dataclass(frozen=True)
class InterfaceConfig:
    name: str
    """A name, or a shell pattern."""
    capacity_mbps: float | None = None
    radio: str | None = None


@dataclass(frozen=True)
class Probe:
    method: Literal["ping", "tcp", "dns"]
    address: IPv4Address | IPv6Address
    port: int = 0

    def __str__(self) -> str:
        if self.method == "ping":
            return str(self.address)
        host = f"[{self.address}]" if self.address.version == 6 else self.address
        return f"{self.method}://{host}:{self.port}"


@dataclass(frozen=True)
class GatewayConfig:
    interface: str
    probe: tuple[Probe, ...] = ()
    force: Literal["up", "down"] | None = None
    timeout_s: float = 2.5
    hold_s: float = 5.0
    upstream: tuple[Prefix, ...] = ()


@dataclass(frozen=True)
class KernelConfig:
    table: int = 70
    """The first of three."""
    protocol: int = 70
    priority: int = 30000
    """The first of ten."""
    grace_s: float = 15.0


@dataclass(frozen=True)
class Config:
    settings: Settings
    interfaces: tuple[InterfaceConfig, ...]
    gateway: GatewayConfig | None = None
    kernel: KernelConfig = KernelConfig()
    state_dir: Path = DEFAULT_STATE_DIR
    log_level: str = "info"

    def mesh_interface(self, name: str) -> InterfaceConfig | None:
        """The entry that makes `name` a mesh interface: its own, else the first pattern that fits."""
        if name == "lo" or not name.isprintable() or (self.gateway and name == self.gateway.interface):
            return None
        fitting = [entry for entry in self.interfaces if fnmatchcase(name, entry.name)]
        return min(fitting, key=lambda entry: entry.name != name, default=None)
