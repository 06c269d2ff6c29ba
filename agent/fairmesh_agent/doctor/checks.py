"""The doctor's checks. They change nothing, and send only to neighbours, gateways and the targets given."""

import asyncio
import socket
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from ipaddress import ip_address
from itertools import chain
from typing import Any

from fairmesh_agent.config import Config, Probe
from fairmesh_agent.doctor.findings import Finding, from_problem
from fairmesh_agent.errors import AgentError
from fairmesh_agent.linux import fib, foreign_rules, marks
from fairmesh_agent.linux.defaults import DefaultRoutes
from fairmesh_agent.linux.host import read_host
from fairmesh_agent.linux.netlink import Netlink
from fairmesh_agent.linux.probes import Path, open_icmp, reach
from fairmesh_agent.linux.site import Site, is_private
from fairmesh_agent.protocol.base.effects import ETHERNET_MTU
from fairmesh_agent.protocol.base.prefixes import router_address

Record = dict[str, Any]

_ATTEMPTS, _ATTEMPT_EVERY_S = 8, 0.25
_ALL_WELL = {
    "kernel": "it has policy routing, nftables, connection tracking and VXLAN, and forwards",
    "firewall": "it has not been seen to block the mesh's traffic or the tunnel",
    "rules": "no rule of another program takes the mesh's traffic",
    "offloading": "there is no nftables flowtable",
}


def require_privileges() -> None:
    """Or every probe would fail, and pass for a fault."""
    try:
        with open_icmp(6) as opened:
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, marks.PROBE)
    except PermissionError:
        raise AgentError("the doctor sends probes of its own: run it as root") from None


async def examine(config: Config, status: Record, targets: Sequence[Probe]) -> list[Finding]:
    with closing(Netlink()) as netlink:
        site = Site(config, read_host(netlink, DefaultRoutes(config.kernel.protocol).read()))
        findings = [*map(from_problem, status["problems"]), *_marking_rules(site), *_addresses(site)]
        found = {finding.subject for finding in findings}
        findings[:0] = (Finding(name, "ok", text) for name, text in _ALL_WELL.items() if name not in found)
        findings += _place(status)
        checks = [
            *(_neighbour(site, neighbour) for neighbour in status["neighbours"] if neighbour["usable"]),
            *(_gateway(netlink, site, each, targets) for each in status["exits"] if each["slot"]),
            *(_uplink(site, line, targets) for line in (status["uplink"] or {}).get("lines", ())),
        ]
        findings += chain.from_iterable(await asyncio.gather(*checks))
    return [*findings, *_families(site, status, targets)]


def _place(status: Record) -> Iterator[Finding]:
    for neighbour in status["neighbours"]:
        if not neighbour["usable"]:
            text = f"{neighbour['node_id']} on {neighbour['interface']} is avoided: {neighbour['note']}"
            yield Finding("links", "note", text, "check that link, and UDP port 6698 in both firewalls")
    if not any(neighbour["usable"] for neighbour in status["neighbours"]):
        remedy = "give all routers one key and channel, and let UDP port 6698 and ICMPv6 in from the mesh"
        yield Finding("mesh", "fault", "no neighbour answers", remedy)
    elif status["role"] == "detached":
        remedy = "run the doctor on the gateways, and look at forbid_gateways"
        yield Finding("mesh", "fault", f"the router is detached: {status['reason']}", remedy)
    else:
        place = "a gateway" if status["role"] == "gateway" else f"attached to {status['gateway']}"
        yield Finding(
            "mesh", "ok", f"the router is {place}; others that it reaches: {status['routers_reachable']}"
        )


def _marking_rules(site: Site) -> Iterator[Finding]:
    early = {e.rule.priority for e in foreign_rules.rivals(site) if e.rule.mark and not e.is_inverted}
    if early := {priority for priority in early if priority <= site.config.kernel.priority}:
        yield Finding(
            "rules",
            "note",
            f"rules {', '.join(map(str, sorted(early)))} of another program, such as mwan3 or pbr, come "
            "before ours: Internet traffic that it marks does not take the mesh",
            "have it leave unmarked what arrives on mesh interfaces, and what is to use the mesh",
        )


def _addresses(site: Site) -> Iterator[Finding]:
    own_uplinks = {route.link_index for route in site.own_defaults}
    for name, link in site.other_links.items():
        if name != "lo" and name not in site.uplinks and link.index not in own_uplinks:
            for address in link.addresses:
                if is_private(address.ip) and not site.is_announced(address.ip):
                    text = f"{address.network} on {name} is not announced: it gets no replies"
                    yield Finding(
                        "addresses", "note", text, "add it to announce, if its clients are to use the mesh"
                    )
    if not site.sources:
        text = "the router has no address within announce, so its own programs cannot use the mesh"
        yield Finding("addresses", "note", text, "announce a prefix, and give an interface an address in it")


async def _neighbour(site: Site, neighbour: Record) -> list[Finding]:
    link, name = site.mesh_links.get(neighbour["interface"]), neighbour["node_id"]
    if link is None:
        return []
    target, path = Probe("ping", ip_address(neighbour["address"])), Path(link.name)
    if not await _answers(target, path):
        remedy = "let ICMPv6 in on mesh interfaces: without it, a busy agent is taken for a dead link"
        return [Finding("firewall", "note", f"{name} on {link.name} does not answer ping", remedy)]
    if await _answers(target, path._replace(size_bytes=link.mtu)):
        return [Finding("MTU", "ok", f"packets of {link.mtu} bytes reach {name} on {link.name}")]
    return [from_problem(f"the link to {name} on {link.name} drops full-size packets, of {link.mtu} bytes")]


async def _gateway(netlink: Netlink, site: Site, exit_: Record, targets: Sequence[Probe]) -> list[Finding]:
    name, findings = exit_["gateway"], []
    if name != site.config.settings.node_id:
        with suppress(OSError):  # a gateway of the first release has no address
            route = fib.look_up(netlink, router_address(name).packed)
            link = site.host.link_at(route.link_index)
            mtu = min(route.mtu or ETHERNET_MTU, link.mtu if link else ETHERNET_MTU)
            if await _answers(Probe("ping", router_address(name)), Path(size_bytes=mtu)):
                findings.append(Finding("MTU", "ok", f"packets of {mtu} bytes reach gateway {name}"))
            else:
                remedy = "run the doctor on each router on the way; `fairmesh-agent route` shows the next"
                findings.append(
                    Finding("MTU", "fault", f"packets of {mtu} bytes do not reach gateway {name}", remedy)
                )
    for target in targets:
        if source := site.sources.get(target.address.version):
            subject = f"IPv{target.address.version}"
            if await _answers(target, Path(source=source, mark=marks.slot_mark(exit_["slot"]))):
                findings.append(Finding(subject, "ok", f"{target} answers through gateway {name}"))
            else:
                text = f"{target} does not answer through gateway {name}"
                findings.append(
                    Finding(subject, "fault", text, f"run the doctor on {name}, with this target")
                )
    return findings


async def _uplink(site: Site, line: Record, given: Sequence[Probe]) -> list[Finding]:
    """A target that answers the uplink's address, and not a mesh address, shows that NAT is missing."""
    name, version, gateway = line["interface"], line["family"], site.config.gateway
    if not (line["healthy"] and gateway):
        return []
    findings = [Finding(f"IPv{version}", "ok", f"the uplink {name} works: {line['note']}")]
    if line["sources"]:
        text = f"{name} carries IPv6 only from {', '.join(line['sources'])}"
        remedy = "for other sources, give it a default route without `from`, and masquerade IPv6"
        return [*findings, Finding("IPv6", "note", text, remedy)]
    hops = (
        Probe("ping", ip_address(route.gateway))
        for route in site.host.defaults_through(name)
        if route.gateway
    )
    source = site.sources.get(version)
    for target in (*given, *gateway.probe, *hops):
        if (
            source
            and target.address.version == version
            and not target.address.is_link_local
            and await _answers(target, Path(name))
        ):
            if await _answers(target, Path(name, source)):
                return [
                    *findings,
                    Finding("NAT", "ok", f"{target} answers the mesh address {source} on {name}"),
                ]
            text = f"{target} answers {name}'s own address, but not the mesh address {source}"
            remedy = f"masquerade IPv{version} on {name}, or have the provider route the mesh's prefixes here"
            return [*findings, Finding("NAT", "fault", text, remedy)]
    text = f"IPv{version} NAT on {name} was not tried: that takes an announced address and a target"
    return [*findings, Finding("NAT", "note", text, "name a target: fairmesh-agent doctor ADDRESS")]


def _families(site: Site, status: Record, targets: Sequence[Probe]) -> Iterator[Finding]:
    for version, source in sorted(site.sources.items()):
        subject = f"IPv{version}"
        if status["role"] == "detached" or any(target.address.version == version for target in targets):
            continue
        if status["role"] != "gateway":
            text = f"{source} has a route to {status['gateway']}, but the way beyond was not tried"
            yield Finding(subject, "note", text, "name a target: fairmesh-agent doctor ADDRESS")
        elif not any(line["healthy"] for line in status["uplink"]["lines"] if line["family"] == version):
            yield Finding(subject, "note", f"no uplink here carries {subject}", "leave it to another gateway")


async def _answers(target: Probe, path: Path) -> bool:
    attempts: list[asyncio.Task[bool]] = []

    async def attempt() -> bool:
        with suppress(OSError):
            await reach(target, path)
            return True
        return False

    try:
        for _ in range(_ATTEMPTS):
            attempts.append(asyncio.create_task(attempt()))
            await asyncio.wait(attempts[-1:], timeout=_ATTEMPT_EVERY_S)
            if any(task.done() and task.result() for task in attempts):
                return True
        return False
    finally:
        for task in attempts:
            task.cancel()
