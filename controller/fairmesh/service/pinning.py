"""From paths to the pins of the routers along them. fairmesh_agent.control.pins says why they cannot loop."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fairmesh_agent.control.messages import Flow, Pin, Report
from fairmesh_agent.protocol.base.prefixes import router_address

TTL_FROM_CLIENTS = 60
"""Hosts start at 64 or more, so this leaves room for a few routers of the client's own."""
TTL_FROM_INTERNET = 32
MOST_HOPS = 24


class Path(NamedTuple):
    name: str
    routers: Sequence[str]
    from_internet: bool = False
    to_internet: bool = False

    def reversed(self) -> "Path":
        return Path(self.name, self.routers[::-1], self.to_internet, self.from_internet)


class Pinning:
    def __init__(self, paths: Sequence[Path], reports: Mapping[str, Report]) -> None:
        self.pins: dict[str, list[Pin]] = defaultdict(list)
        self.flows: dict[str, Flow] = {}
        """By the path's name, for those that are pinned."""
        self.warnings: list[str] = []
        self._reports = reports
        self._taken: dict[tuple[str, Flow], Path] = {}
        for path in paths:
            if obstacle := self._pin(path):
                self.warnings.append(f"{path.name} is not pinned: {obstacle}")
            else:
                self.flows[path.name] = self._flow(path)
        # Replies take the same way back: the gateway that masqueraded a flow may have no other.
        for path in paths:
            if path.name in self.flows:
                self._pin(path.reversed())

    def _flow(self, path: Path) -> Flow:
        first, last = self._reports[path.routers[0]], self._reports[path.routers[-1]]
        if path.to_internet:  # it travels in the tunnel, which sends from the router's own address
            return Flow((*first.prefixes, f"{router_address(path.routers[0])}/128"), ())
        return Flow(() if path.from_internet else first.prefixes, last.prefixes)

    def _pin(self, path: Path) -> str | None:
        """Returns what stands in the way."""
        first, last = path.routers[0], path.routers[-1]
        if silent := [end for end in (first, last) if end not in self._reports]:
            return f"{silent[0]} has not reported its prefixes; apply the plan again when it has"
        ends = [
            (near, far)
            for near in self._reports[first].addresses
            for far in self._reports[last].addresses
            if (":" in near) == (":" in far)
        ]
        if not ends:
            return f"{first} and {last} each need an announced address of their own, of one family"
        if not 1 < len(path.routers) <= MOST_HOPS + 1 or len(set(path.routers)) < len(path.routers):
            return f"a path must have 1 to {MOST_HOPS} hops, and pass no router twice"
        flow = self._flow(path)
        rival = self._taken.setdefault((first, flow), path)
        if rival is not path:
            same = list(rival.routers) == list(path.routers)
            return None if same else f"it has the addresses of {rival.name}, and shares that one's path"

        ttl = TTL_FROM_INTERNET if path.from_internet else TTL_FROM_CLIENTS
        self.pins[first].append(
            Pin(flow, path.routers[1], ttl, *ends[-1], last if path.to_internet else None)
        )
        for hops, router in enumerate(path.routers[1:-1], 1):
            self.pins[router].append(Pin(flow, path.routers[hops + 1], ttl - hops))
        return None
