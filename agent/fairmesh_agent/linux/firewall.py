"""What concerns the router's firewall: whether it lets the mesh's packets pass, and `strict`. No I/O."""

import collections
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from fairmesh_agent.linux import tunnel
from fairmesh_agent.linux.nft import rules as nft
from fairmesh_agent.linux.nft.table import AFTER_FIREWALLS, BEFORE_FIREWALLS, Chain, Content, Counter, Hook
from fairmesh_agent.linux.site import Site

FIRST_RETRY_S, LONGEST_RETRY_S = 30.0, 1800.0
_SAMPLES_TO_CONVICT = 2


class _Passage(NamedTuple):
    hook: Hook
    what: str
    is_tunnel: bool = True


_PASSAGES = {
    "into": _Passage(Hook.FORWARD, f"forwarding from the LAN to {tunnel.DEVICE}"),
    "port": _Passage(Hook.INPUT, f"UDP port {tunnel.PORT} from the mesh"),
    "out": _Passage(Hook.FORWARD, f"forwarding from {tunnel.DEVICE} to the uplink"),
    "relay": _Passage(Hook.FORWARD, "forwarding from the mesh to the mesh", is_tunnel=False),
    "exit": _Passage(Hook.FORWARD, "forwarding from the mesh to the uplink", is_tunnel=False),
}


class FirewallCheck:
    """Counts each kind of packet before and after the firewall, until one has passed."""

    def __init__(self) -> None:
        self._passed: set[str] = set()
        self._dropped_samples: collections.Counter[str] = collections.Counter()
        self._retry_s, self._retry_at = FIRST_RETRY_S, 0.0

    @property
    def tunnel_problem(self) -> str | None:
        return next(
            (f"the firewall blocks the tunnel: allow {p.what}" for p in self._blocked() if p.is_tunnel), None
        )

    def other_problems(self) -> list[str]:
        return [
            f"the firewall blocks the mesh's traffic: allow {p.what}"
            for p in self._blocked()
            if not p.is_tunnel
        ]

    def start_again(self) -> None:
        """The firewall has changed."""
        self._passed.clear()
        self._dropped_samples.clear()

    def content(self, site: Site, sends_by_tunnel: bool, relays: bool) -> Content:
        """Only for the passages that are in use and in doubt, since every packet pays for each."""
        in_use = {"into": sends_by_tunnel, "out": "port" in self._passed, "relay": relays}
        content: dict[str, Chain | Counter] = {}
        for name, passage in _PASSAGES.items():
            entering, leaving = _matches(name, site)
            if name in self._passed or not (entering and leaving and in_use.get(name, True)):
                continue
            for side, priority in (("offered", BEFORE_FIREWALLS), ("passed", AFTER_FIREWALLS)):
                counter = f"{side}_{name}"
                content[counter] = Counter()
                content[f"{counter}_to"] = Chain([match + nft.count(counter) for match in leaving])
                rules = [match + nft.goto(f"{counter}_to") for match in entering]
                content[f"{counter}_from"] = Chain(rules, passage.hook, priority)
        return content

    def observe(self, rates: Mapping[str, float], now: float) -> bool:
        """Say whether the content has changed."""
        passed_before, was_blocked = len(self._passed), self.tunnel_problem
        for name, passage in _PASSAGES.items():
            if rates.get(f"passed_{name}"):
                self._passed.add(name)
                del self._dropped_samples[name]
            elif rates.get(f"offered_{name}"):
                self._dropped_samples[name] += 1
            elif was_blocked and passage.is_tunnel and now >= self._retry_at:
                del self._dropped_samples[name]  # nothing is offered while the tunnel is out of use
        if self.tunnel_problem and not was_blocked:
            self._retry_at, self._retry_s = now + self._retry_s, min(2 * self._retry_s, LONGEST_RETRY_S)
        return len(self._passed) != passed_before

    def _blocked(self) -> Iterator[_Passage]:
        return (
            _PASSAGES[name] for name, count in self._dropped_samples.items() if count >= _SAMPLES_TO_CONVICT
        )


def _matches(passage: str, site: Site) -> tuple[Sequence[bytes], Sequence[bytes]]:
    """A packet takes the passage if it fits one of each."""
    from_mesh, to_uplink = list(map(nft.arrives_on, site.mesh_links)), list(map(nft.leaves_on, site.uplinks))
    return {
        "into": ([nft.leaves_on(tunnel.DEVICE)], [b""]),
        "port": ([nft.to_udp_port(tunnel.PORT)], from_mesh if site.uplinks else []),
        "out": ([nft.arrives_on(tunnel.DEVICE)], to_uplink),
        "relay": (from_mesh, list(map(nft.leaves_on, site.mesh_links))),
        "exit": (from_mesh, to_uplink),
    }[passage]


def strict_chains(site: Site) -> Content:
    """The mesh may reach only what the router announces, and the Internet by the named uplinks."""
    config, gateway = site.config, site.config.gateway
    if gateway is None or not gateway.strict:
        return {}
    shared = (*config.settings.announce, *(p for source in config.redistribute for p in source.prefixes))
    uplinks = [nft.leaves_on(name) for name in site.uplinks]
    rules = [
        *(nft.leaves_on(name) + nft.accept() for name in site.mesh_links),
        *(nft.addressed_to(prefix) + nft.accept() for prefix in shared),
        *(way + nft.addressed_to(prefix) + nft.accept() for way in uplinks for prefix in gateway.upstream),
        *(nft.addressed_to(prefix) + nft.drop() for prefix in site.connected_networks()),
        *(way + nft.accept() for way in uplinks),
        nft.drop(),
    ]
    from_mesh = [
        nft.arrives_on(name) + nft.goto("strict_from_mesh") for name in (*site.mesh_links, tunnel.DEVICE)
    ]
    return {"strict": Chain(from_mesh, Hook.FORWARD, 2 * BEFORE_FIREWALLS), "strict_from_mesh": Chain(rules)}
