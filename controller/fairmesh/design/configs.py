"""An agent configuration for each router of a design."""

import hashlib
import json
import re
from collections import Counter, defaultdict
from ipaddress import IPv4Network, IPv6Network
from pathlib import Path

from fairmesh.design.result import Design
from fairmesh.errors import InputError
from fairmesh.network.model import Link, Network, Node
from fairmesh.storage import make_folder, write_whole
from fairmesh.text import printable
from fairmesh_agent.config.keys import read_key_file, write_key_file
from fairmesh_agent.errors import AgentError
from fairmesh_agent.protocol.wire.messages import MAX_NODE_ID_BYTES

KEY_FILE = "mesh.key"
UPLINK_INTERFACE = "wan"
_MESH_V4 = IPv4Network("10.96.0.0/12")


def write_configs(design: Design, folder: Path) -> dict[str, Path]:
    """Each router's file, by id. A key that is there already is kept, and with it the IPv6 addresses."""
    make_folder(folder)
    try:
        if not (folder / KEY_FILE).exists():
            write_key_file(folder / KEY_FILE)
        key = read_key_file(folder / KEY_FILE)[0]
    except AgentError as error:
        raise InputError(str(error)) from error
    # RFC 4193 wants 40 random bits, so that meshes can be joined.
    mesh_v6 = IPv6Network((b"\xfd" + hashlib.sha256(b"prefix" + key).digest()[:5] + bytes(10), 48))

    radios: dict[str, dict[str, Link]] = defaultdict(dict)
    for link in design.network.links:
        for way in (link, link.reversed()):
            radios[way.source].setdefault(way.properties.source_radio or "", way)
    paths = config_paths(design.network, folder)
    for number, node in enumerate(design.network.nodes, 1):
        write_whole(paths[node.id], _config(node, number, radios[node.id], mesh_v6))
    return paths


def _config(node: Node, number: int, radios: dict[str, Link], mesh_v6: IPv6Network) -> str:
    lines = [
        f"# {printable(node.label or node.id)}, from `fairmesh design`.",
        "# Change the names of the interfaces to those that the router has.",
        f"node_id = {json.dumps(_node_id(node.id), ensure_ascii=False)}",
        f'key_file = "{KEY_FILE}"',
        "",
        "# The network behind this router, which needs an address in it.",
        f'announce = ["{_MESH_V4[number << 8]}/24", "{mesh_v6[number << 64]}/64"]',
        f'mesh_prefixes = ["{_MESH_V4}", "{mesh_v6}"]',
    ]
    for name, link in sorted(radios.items()):
        given = link.properties
        if given.directional:
            comment = f"# The cable to the dish towards {printable(link.target)}, on channel {given.channel}."
            lines += [
                "",
                comment,
                "[[interface]]",
                f'name = "{name}"',
                f"capacity_mbps = {given.capacity_mbps}",
            ]
        else:
            lines += ["", f"# The radio, on channel {given.channel}.", "[[interface]]", 'name = "mesh*"']
    if not radios:
        lines += [
            "",
            "# No radio is planned here, but the agent wants an interface.",
            "[[interface]]",
            'name = "mesh*"',
        ]
    if node.properties.gateway:
        lines += [
            "",
            "# The firewall must masquerade here.",
            "[gateway]",
            f'interface = "{UPLINK_INTERFACE}"',
        ]
        if node.properties.uplink_mbps:
            lines.append(f"uplink_mbps = {node.properties.uplink_mbps}")
    return "\n".join(lines) + "\n"


def _digest(id_: str) -> str:
    return hashlib.sha256(id_.encode(errors="backslashreplace")).hexdigest()[:6]


def _node_id(id_: str) -> str:
    """The id itself where the agent takes it. Otherwise its beginning, and a digest to keep it unique."""
    if id_.isprintable() and id_ == id_.strip() and len(id_.encode()) <= MAX_NODE_ID_BYTES:
        return id_
    plain = "".join(filter(str.isprintable, id_)).strip()
    return f"{plain.encode()[: MAX_NODE_ID_BYTES - 7].decode(errors='ignore')}-{_digest(id_)}"


def config_paths(network: Network, folder: Path) -> dict[str, Path]:
    """Each router's file, by id. The names must differ also where the file system ignores case."""
    stems = {node.id: re.sub(r"[^\w-]+", "-", node.id).strip("-")[:48] or "router" for node in network.nodes}
    uses = Counter(stem.casefold() for stem in stems.values())
    return {
        id_: folder / (f"{stem}.toml" if uses[stem.casefold()] == 1 else f"{stem}-{_digest(id_)}.toml")
        for id_, stem in stems.items()
    }
