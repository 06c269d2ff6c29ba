"""Running the agent configurations that `fairmesh design` wrote, unchanged, in place of the lab's own."""

import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

from fairmesh.design.configs import KEY_FILE, config_paths
from fairmesh.errors import InputError
from fairmesh.network import Link, Network
from fairmesh_agent.config import load_config
from fairmesh_agent.errors import AgentError
from fairmesh_lab.lab.layout import FAMILIES, Family, Layout, Port
from fairmesh_lab.lab.mesh import Lab


class InstalledLayout(Layout):
    """Each router has the interface names and the addresses that its file expects."""

    def __init__(self, network: Network, scale: float, lossy_unicast: bool, folder: Path) -> None:
        super().__init__(network, scale, lossy_unicast)
        self._paths = config_paths(network, folder)
        self._addresses = {router: _first_addresses(path) for router, path in self._paths.items()}

    def _mesh_port(self, index: int, link: Link) -> Port:
        dish = link.properties.source_radio if link.properties.directional else None
        return replace(super()._mesh_port(index, link), interface=dish or f"mesh{index}")

    def address(self, router: str, family: Family) -> str:
        return self._addresses[router][family]

    def install(self, lab: Lab) -> None:
        for name, path in self._paths.items():
            agent = lab[name].agent
            agent.config = {"state_dir": agent.config["state_dir"]} | tomllib.loads(path.read_text("utf-8"))
            installed = Path(shutil.copy(path, lab[name].path(agent.CONFIG_FILE)))
            if (key := path.with_name(KEY_FILE)).exists():
                shutil.copy(key, installed.parent)


def _first_addresses(path: Path) -> dict[Family, str]:
    try:
        announced = load_config(path).settings.announce
    except AgentError as error:
        raise InputError(f"--configs: {error}") from error
    addresses: dict[Family, str] = {}
    for prefix in announced:
        addresses.setdefault(prefix.version, str(next(iter(prefix.hosts()))))
    if len(addresses) < len(FAMILIES):
        raise InputError(f"--configs: {path} must announce an IPv4 and an IPv6 prefix, for the lab to test")
    return addresses
