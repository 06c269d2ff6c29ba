"""What the doctor finds, and the remedy for each problem that the agent names."""

from collections.abc import Iterable
from textwrap import fill
from typing import Literal, NamedTuple

from fairmesh_agent.status_text import printable

_WIDTH = 110


class Finding(NamedTuple):
    subject: str
    level: Literal["ok", "note", "fault"]
    text: str
    remedy: str | None = None


# A phrase of a problem, its subject, and what to do. The first that fits counts.
# Without a remedy here, the problem's own words end with one, after a colon.
_KNOWN: tuple[tuple[str, str, str | None], ...] = (
    ("the firewall blocks", "firewall", None),
    ("flow offloading", "offloading", None),
    ("another program turned off", "kernel", None),
    ("of another program", "rules", None),
    ("cannot be made", "kernel", "load the vxlan module (OpenWrt: kmod-vxlan), and free UDP port 6700"),
    ("cannot be listed", "kernel", "load nf_conntrack_netlink (OpenWrt: kmod-nf-conntrack-netlink)"),
    ("nftables", "kernel", "use Linux 5.12 or later with nftables and conntrack (OpenWrt: kmod-nft-core)"),
    ("the kernel refused", "kernel", "use a kernel with IPv6, policy routing and lightweight tunnels"),
    ("cannot be set", "kernel", "set the value from outside, or make /proc/sys/net writable"),
    (
        "the uplink is down",
        "uplink",
        "check the modem and the line; if the targets ignore ping, set a TCP or DNS probe",
    ),
    ("needs another probe target", "uplink", "name two hosts that answer, in probe under [gateway]"),
    ("no interface is called", "links", "bring the interface up, or correct its name under [[interface]]"),
    ("it is a port of", "links", "name the bridge under [[interface]], or take the port out of it"),
    ("IPv6 is disabled on it", "links", "clear disable_ipv6 for that interface"),
    ("the same link-local address", "links", "give the interface a MAC address of its own"),
    ("is flooded with packets", "links", "find what sends so much to UDP port 6698"),
    (
        "full-size",
        "MTU",
        "raise the MTU of the switch or tunnel on that link, or lower that of both interfaces",
    ),
    ("loses unicast", "links", "check the signal and the antennas at both ends"),
    ("share the id", "mesh", "give each router a node_id of its own"),
    (
        "refuse",
        "mesh",
        "change what is announced, or mesh_prefixes and the networks of the router that refuses",
    ),
    ("is announced twice", "mesh", "give one of the two routers another network"),
    ("runs an old release", "mesh", "upgrade the routers on the way to that gateway"),
    ("the pinned gateway", "mesh", "check that gateway and the links to it, or remove pin_gateway"),
    ("is not met", "mesh", "add a gateway or a faster link, or correct the configured rates and fairness"),
    ("queue of its own", "queue", "remove that queue, or use a plan without rates"),
)


def from_problem(problem: str) -> Finding:
    for phrase, subject, remedy in _KNOWN:
        if phrase in problem:
            text, _, own_remedy = (problem, "", remedy) if remedy else problem.partition(": ")
            return Finding(subject, "fault", text, own_remedy)
    return Finding("agent", "fault", problem, "see the agent's log, and docs/troubleshooting.md")


def render(findings: Iterable[Finding]) -> str:
    lines, faults = [], 0
    for subject, level, text, remedy in findings:
        faults += level == "fault"
        head = f"{'FAULT' if level == 'fault' else level:6} {subject:11}"
        indent = " " * len(head)
        lines.append(fill(printable(text), _WIDTH, initial_indent=head, subsequent_indent=indent))
        if remedy:
            lines.append(
                fill(printable(f"remedy: {remedy}"), _WIDTH, initial_indent=indent, subsequent_indent=indent)
            )
    return "\n".join([*lines, "", f"{faults or 'No'} fault{'' if faults == 1 else 's'} found."])
