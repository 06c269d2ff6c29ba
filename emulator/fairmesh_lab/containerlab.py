"""A network as one containerlab topology file, with the names and addresses that the namespace lab gives it.

Each container finds its configuration and its set-up script in its environment, so the file is all there is
to carry to another machine.
"""

import json
import re
import secrets
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from fairmesh.network import Network, Node
from fairmesh.planners.forest import PLANNER
from fairmesh_agent.protocol.wire.messages import MAX_HOPS, MAX_NODE_ID_BYTES
from fairmesh_lab.lab import shaping
from fairmesh_lab.lab.container import add_address
from fairmesh_lab.lab.layout import FAMILIES, INTERNET_ADDRESS, UPLINK_INTERFACE, Layout, Port, name_for_agent

INTERNET = "internet"
_RESERVED = {INTERNET, "host", "macvlan", "mgmt-net"}
_RADIO_TRIES = 4
_ODDS = 1_000_000

# containerlab starts a container's command, then plugs its links in, and then runs `exec`.
_RUN_AGENT = "sh -c 'printenv AGENT >/run/agent.toml && exec fairmesh-agent run --config /run/agent.toml'"
_RUN_SETUP = "sh -c 'printenv SETUP | sh -e'"


def container_names(network: Network) -> dict[str, str]:
    """By node id. An id that is a valid host name stays as it is, and any other is made into one."""
    slugs = {node.id: _slug(node.id) for node in network.nodes}
    taken, names = set(_RESERVED), {}
    for router in sorted(slugs, key=lambda router: slugs[router] != router):
        name, copies = slugs[router], 1
        while name.lower() in taken:
            copies += 1
            suffix = f"-{copies}"
            name = slugs[router][: MAX_NODE_ID_BYTES - len(suffix)] + suffix
        taken.add(name.lower())
        names[router] = name
    return {router: names[router] for router in slugs}


def topology_file(network: Network, *, name: str, image: str, scale: float) -> str:
    layout, names = Layout(network, scale), container_names(network)
    forest = PLANNER.settings(network)
    common = forest.model_dump(include={"objective", "fairness"}, exclude_unset=True)
    if forest.max_hops is not None:
        common["max_hops"] = min(max(forest.max_hops, 1), MAX_HOPS)
    common["key"] = secrets.token_hex(32)

    neighbours: dict[str, list[tuple[Port, Port]]] = {router: [] for router in names}
    for (near, _), parallel in layout.links.items():
        neighbours[near] += parallel
    nodes: dict[str, Any] = {}
    for node in network.nodes:
        ends = neighbours[node.id]
        agent = _agent_config(layout, node, [port for port, _ in ends], {"node_id": names[node.id], **common})
        environment = {"AGENT": _text(agent), "SETUP": _text(_router_setup(layout, node.id, ends))}
        nodes[names[node.id]] = {"cmd": _RUN_AGENT, "env": environment}
    nodes[INTERNET] = {"cmd": "sleep infinity", "env": {"SETUP": _text(_internet_setup(layout))}}

    def endpoint(port: Port) -> str:
        return f"{INTERNET if port.machine is None else names[port.machine]}:{port.interface}"

    links = [ends for listed in neighbours.values() for ends in listed if ends[0].number < ends[1].number]
    topology = {
        # Without containerlab's management network, no packet can leave the lab.
        "defaults": {"kind": "linux", "image": image, "network-mode": "none", "exec": [_RUN_SETUP]},
        "nodes": nodes,
        "links": [{"endpoints": list(map(endpoint, ends))} for ends in (*links, *layout.uplinks.values())],
    }
    return yaml.dump({"name": _slug(name), "topology": topology}, Dumper=_Dumper, sort_keys=False, width=200)


def _agent_config(layout: Layout, node: Node, ports: list[Port], top: Mapping[str, object]) -> Iterator[str]:
    def rate(rate_mbps: float | None) -> float:
        return float("inf") if rate_mbps is None else layout.scaled(rate_mbps)

    yield from (f"{key} = {json.dumps(value)}" for key, value in top.items())
    yield f"announce = {json.dumps([layout.address(node.id, family) for family in FAMILIES])}"
    yield f"demand_mbps = {node.properties.demand_mbps / layout.scale}"
    radios = list(dict.fromkeys(port.radio for port in ports if port.radio))
    for port in ports:
        yield from (
            "[[interface]]",
            f'name = "{port.interface}"',
            f"capacity_mbps = {rate(port.capacity_mbps)}",
        )
        if port.radio:
            yield f'radio = "radio{radios.index(port.radio)}"'
        if port.channel is not None:
            yield f"channel = {json.dumps(name_for_agent(str(port.channel)))}"
    if not ports:  # The agent wants an interface, even on a router that stands alone.
        yield from ("[[interface]]", 'name = "m0"')
    if node.properties.gateway:
        yield from ("[gateway]", f'interface = "{UPLINK_INTERFACE}"', f'probe = ["{INTERNET_ADDRESS[4]}"]')
        yield f"uplink_mbps = {rate(node.properties.uplink_mbps)}"


def _router_setup(layout: Layout, router: str, ends: list[tuple[Port, Port]]) -> Iterator[str]:
    yield from (f"ip {add_address(layout.address(router, family), 'lo')}" for family in FAMILIES)
    for near, far in ends:
        yield from _sending(layout, near)
        yield from _losing(near.interface, far.loss)
    if router not in layout.uplinks:
        return
    yield from _sending(layout, layout.uplinks[router][0])
    for family in FAMILIES:
        yield f"ip {add_address(layout.uplink_address(router, family, 'gateway'), UPLINK_INTERFACE)}"
        provider, _, _ = layout.uplink_address(router, family, "provider").partition("/")
        yield f"ip route add default via {provider}"
    yield "nft add table inet gateway"
    yield "nft 'add chain inet gateway out { type nat hook postrouting priority srcnat; }'"
    yield f"nft add rule inet gateway out oifname {UPLINK_INTERFACE} masquerade"


def _internet_setup(layout: Layout) -> Iterator[str]:
    yield from (f"ip {add_address(address, 'lo')}" for address in INTERNET_ADDRESS.values())
    for gateway, (_, port) in layout.uplinks.items():
        yield from _sending(layout, port)
        for family in FAMILIES:
            yield f"ip {add_address(layout.uplink_address(gateway, family, 'provider'), port.interface)}"


def _sending(layout: Layout, port: Port) -> Iterator[str]:
    """The lab's queue, in which packets marked CS6 do not wait behind data."""
    device = port.interface
    yield f"ip link set {device} mtu 1500 gso_max_segs 1 up"
    if port.capacity_mbps is not None:
        rates_mbps = layout.scaled(port.capacity_mbps), layout.scaled(port.capacity_mbps * layout.scale)
        yield from (f"tc {line}" for line in shaping.link_queue(device, *rates_mbps))
        marked = "protocol ipv6 u32 match ip6 priority 0xc0 0xc0"
        yield f"tc filter add dev {device} parent 1: {marked} flowid {shaping.CONTROL_CLASS}"


def _losing(device: str, loss: float) -> Iterator[str]:
    """At the receiver, so that the sender is not told. A radio repeats unicast frames only."""
    if not loss:
        return
    yield "nft add table netdev air"
    yield f"nft 'add chain netdev air {device} {{ type filter hook ingress device {device} priority 0; }}'"
    for frames, share in (("!= host", loss), ("host", loss**_RADIO_TRIES)):
        if odds := round(share * _ODDS):
            rule = f"meta pkttype {frames} numgen random mod {_ODDS} <= {odds - 1} drop"
            yield f"nft 'add rule netdev air {device} {rule}'"


def _slug(text: str) -> str:
    unaccented = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return re.sub(r"[^A-Za-z0-9]+", "-", unaccented)[:MAX_NODE_ID_BYTES].strip("-") or "router"


def _text(lines: Iterator[str]) -> str:
    return "".join(f"{line}\n" for line in lines)


class _Dumper(yaml.SafeDumper):
    """Writes scripts as blocks of lines, and quotes what another YAML reader might take for a number."""

    def represent_text(self, text: str) -> yaml.ScalarNode:
        style = "|" if "\n" in text else '"' if text[:1].isdigit() else None
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _Dumper.represent_text)
