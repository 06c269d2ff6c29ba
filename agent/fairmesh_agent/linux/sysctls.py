"""The kernel settings that a mesh router needs, changed with the least effect on other interfaces."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

NET = Path("/proc/sys/net")

CONSEQUENCES = {
    "forwarding": "traffic of clients and other routers is not forwarded",
    "rp_filter": "traffic that arrives by another way than it would leave is dropped",
    "send_redirects": "neighbours on one radio are told to bypass this router",
    "accept_redirects": "neighbours can redirect this router's traffic",
    "accept_ra": "the router loses the IPv6 default route that it was advertised",
    "disable_ipv6": "IPv6 cannot take the tunnel",
}


class _Change(NamedTuple):
    original: int
    ours: int


class Sysctls:
    def __init__(self, root: Path = NET) -> None:
        self._root = root
        self._changes: dict[str, _Change] = {}
        self._forwarded_before: dict[str, list[str]] = {}
        """By family, the interfaces that forwarded while the router as a whole did not."""
        self._first_interfaces: frozenset[str] | None = None
        self._refusals: list[str] = []
        self._overruled: dict[str, None] = {}
        self._seen_on: set[str] = set()

    @property
    def problems(self) -> list[str]:
        overruled = (
            f"another program turned off {_dotted(name)}, and the agent turned it on again: "
            "have that program leave it on, or stop the agent if this router is not to forward"
            for name in self._overruled
        )
        return list(dict.fromkeys([*self._refusals, *overruled]))

    def acknowledge(self) -> None:
        self._overruled.clear()

    def apply(self, mesh: Collection[str], others: Collection[str], uplinks: Collection[str]) -> list[str]:
        """Returns the interfaces that have only now begun to heed router advertisements."""
        self._refusals = []
        self._changes = {name: c for name, c in self._changes.items() if self._read(name) is not None}
        self._seen_on = {name for name in self._seen_on if self._read(name) is not None}
        self._first_interfaces = self._first_interfaces or frozenset(others)
        # With forwarding on, an interface heeds router advertisements only at 2.
        is_our_doing = (
            self._read("ipv6/conf/all/forwarding") == 0 or "ipv6/conf/all/forwarding" in self._changes
        )
        deaf = [name for name in others if name != "lo" and (is_our_doing or name in uplinks)]
        woken = [name for name in deaf if self._heed_advertisements(name)]
        self._forward("ipv6", (*mesh, *others))
        if self._forward("ipv4", (*mesh, *others)):
            for name in (*mesh, *uplinks):
                self._keep_on(f"ipv4/conf/{name}/forwarding")
        # Loose filtering will not do: on an interface without an IPv4 address it is as strict as strict.
        self._turn_off_in_mesh("rp_filter", mesh, others)
        self._turn_off_in_mesh("send_redirects", mesh, others)
        for name in mesh:
            self._set(f"ipv4/conf/{name}/accept_redirects", 0)
        return woken

    def enable_ipv6(self, interface: str) -> None:
        self._set(f"ipv6/conf/{interface}/disable_ipv6", 0)

    def restore(self, networks_on: Collection[str]) -> None:
        """Only what still has our value. `networks_on` are the other interfaces that have addresses."""
        # Whoever has made one since, as Docker does, found forwarding on and counts on it.
        keeps_forwarding = bool(set(networks_on) - (self._first_interfaces or frozenset()))
        # "all" goes back first, so that no interface is unguarded in between.
        for name, change in sorted(self._changes.items(), key=lambda item: "/all/" not in item[0]):
            if keeps_forwarding and name.endswith(("/forwarding", "/accept_ra")):
                continue
            if self._read(name) == change.ours:
                self._write(name, change.original)
                for each in self._forwarded_before.get(name, ()):
                    self._write(each, 1)

    def is_ipv6_disabled(self, interface: str) -> bool:
        return self._read(f"ipv6/conf/{interface}/disable_ipv6") != 0

    def _heed_advertisements(self, interface: str) -> bool:
        name = f"ipv6/conf/{interface}/accept_ra"
        return self._read(name) == 1 and self._set(name, 2)

    def _forward(self, family: str, interfaces: Collection[str]) -> bool:
        """Writing the overall setting overwrites that of every interface."""
        overall = f"{family}/conf/all/forwarding"
        if self._read(overall) == 0:
            each = (f"{family}/conf/{name}/forwarding" for name in interfaces)
            self._forwarded_before[overall] = [name for name in each if self._read(name)]
        return self._keep_on(overall)

    def _keep_on(self, name: str) -> bool:
        if name in self._seen_on and self._read(name) == 0:
            self._overruled[name] = None
        if (is_on := self._set(name, 1)) and self._read(name):
            self._seen_on.add(name)
        return is_on

    def _turn_off_in_mesh(self, option: str, mesh: Collection[str], others: Collection[str]) -> None:
        """The greater of an interface's value and the overall one counts, so the others take that over."""
        for name in mesh:
            self._set(f"ipv4/conf/{name}/{option}", 0)
        overall = self._read(f"ipv4/conf/all/{option}")
        if not overall or not mesh:
            return
        for name in (*others, "default"):
            if (self._read(f"ipv4/conf/{name}/{option}") or 0) < overall:
                self._set(f"ipv4/conf/{name}/{option}", overall)
        for name in mesh:  # those that were never set have followed "default"
            self._set(f"ipv4/conf/{name}/{option}", 0)
        self._set(f"ipv4/conf/all/{option}", 0)

    def _set(self, name: str, value: int) -> bool:
        current = self._read(name)
        if current is None or current == value:
            return True
        try:
            (self._root / name).write_text(str(value))
        except FileNotFoundError:
            return True  # the interface has just gone
        except OSError as error:
            consequence = CONSEQUENCES[name.rpartition("/")[2]]
            self._refusals.append(
                f"{_dotted(name)} is {current} and cannot be set to {value} ({error.strerror}): {consequence}"
            )
            return False
        earlier = self._changes.get(name)
        self._changes[name] = _Change(
            earlier.original if earlier and earlier.ours == current else current, value
        )
        return True

    def _write(self, name: str, value: int) -> None:
        with suppress(OSError):
            (self._root / name).write_text(str(value))

    def _read(self, name: str) -> int | None:
        try:
            with open(f"{self._root}/{name}", "rb", buffering=0) as file:
                return int(file.read(32))
        except OSError:
            return None


def _dotted(name: str) -> str:
    return f"net.{name.replace('/', '.')}"
