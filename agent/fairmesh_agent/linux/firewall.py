"""What concerns the router's firewall: whether it lets the tunnel's packets pass, and `strict`. No I/O."""

from collections.abc import Mapping

from fairmesh_agent.linux import tunnel
from fairmesh_agent.linux.nft import rules as nft
from fairmesh_agent.linux.nft.table import BEFORE_FIREWALLS, Chain, Content, Counter, Hook
from fairmesh_agent.linux.site import Site

FIRST_RETRY_S, LONGEST_RETRY_S = 30.0, 1800.0
_SAMPLES_TO_CONVICT = 2
_PASSAGES = {
    "into": (Hook.FORWARD, nft.leaves_on(tunnel.DEVICE), f"forwarding from the LAN to {tunnel.DEVICE}"),
    "port": (Hook.INPUT, nft.to_udp_port(tunnel.PORT), f"UDP port {tunnel.PORT} from the mesh"),
    "out": (Hook.FORWARD, nft.arrives_on(tunnel.DEVICE), f"forwarding from {tunnel.DEVICE} to the uplink"),
}


class FirewallCheck:
    """Counts packets before and after the firewall, until one has passed."""

    def __init__(self) -> None:
        self.problem: str | None = None
        self._passed: set[str] = set()
        self._dropped_samples = dict.fromkeys(_PASSAGES, 0)
        self._retry_s, self._retry_at = FIRST_RETRY_S, 0.0

    def content(self, sends: bool, receives: bool) -> Content:
        content: dict[str, Chain | Counter] = {}
        for name, (hook, match, _) in _PASSAGES.items():
            if name not in self._passed and (sends if name == "into" else receives):
                content[f"offered_{name}"] = content[f"passed_{name}"] = Counter()
                content[f"before_{name}"] = Chain(
                    [match + nft.count(f"offered_{name}")], hook, BEFORE_FIREWALLS
                )
                content[f"after_{name}"] = Chain([match + nft.count(f"passed_{name}")], hook)
        return content

    def observe(self, rates: Mapping[str, float], now: float) -> bool:
        """Say whether there is news."""
        before = self.problem, len(self._passed)
        if self.problem and now >= self._retry_at:
            self.problem, self._dropped_samples = None, dict.fromkeys(_PASSAGES, 0)
        for name, (*_, what) in _PASSAGES.items():
            if rates.get(f"passed_{name}"):
                self._passed.add(name)
            elif rates.get(f"offered_{name}") and not self.problem:
                self._dropped_samples[name] += 1
                if self._dropped_samples[name] >= _SAMPLES_TO_CONVICT:
                    self.problem = f"the firewall blocks the tunnel: allow {what}"
                    self._retry_at, self._retry_s = (
                        now + self._retry_s,
                        min(2 * self._retry_s, LONGEST_RETRY_S),
                    )
        return before != (self.problem, len(self._passed))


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
