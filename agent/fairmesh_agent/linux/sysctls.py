"""The kernel settings that a mesh router needs, changed with the least effect on other interfaces."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

NET = Path("/proc/sys/net")

CONSEQUENCES = {
    "forwarding": "traffic of clients and other routers is not forwarded",
    "rp_filter": "traffic that arrives by another way than it would leave is dropped",
    "send_redirects": "neighbours on one radio are told to bypass this router",
    "accept_redirects": "neighbours can redirect this router's traffic",
    "accept_ra": "the router loses the IPv6 default route that it was advertised",
}


class Sysctls:
    def __init__(self, root: Path = NET) -> None:
        self._root = root
        self._originals: dict[str, int] = {}
        self.problems: list[str] = []

    def apply(self, mesh: Collection[str], others: Collection[str], uplinks: Collection[str]) -> None:
        self.problems = []
        self._originals = {name: v for name, v in self._originals.items() if self._read(name) is not None}
        if self._read("ipv6/conf/all/forwarding") == 0:
            # With forwarding on, an interface heeds router advertisements only at 2.
            for name in others:
                if name != "lo" and self._read(f"ipv6/conf/{name}/accept_ra") == 1:
                    self._set(f"ipv6/conf/{name}/accept_ra", 2)
        self._set("ipv6/conf/all/forwarding", 1)
        if self._set("ipv4/conf/all/forwarding", 1):
            for name in (*mesh, *uplinks):
                self._set(f"ipv4/conf/{name}/forwarding", 1)
        # Loose filtering will not do: on an interface without an IPv4 address it is as strict as strict.
        self._turn_off_in_mesh("rp_filter", mesh, others)
        self._turn_off_in_mesh("send_redirects", mesh, others)
        for name in mesh:
            self._set(f"ipv4/conf/{name}/accept_redirects", 0)

    def restore(self) -> None:
        # "all" goes back first, so that no interface is unguarded in between.
        for name in sorted(self._originals, key=lambda name: "/all/" not in name):
            with suppress(OSError):
                (self._root / name).write_text(str(self._originals[name]))

    def is_ipv6_disabled(self, interface: str) -> bool:
        return self._read(f"ipv6/conf/{interface}/disable_ipv6") != 0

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
            self.problems.append(
                f"net.{name.replace('/', '.')} is {current} and cannot be set to {value} ({error.strerror}): "
                + CONSEQUENCES[name.rpartition("/")[2]]
            )
            return False
        self._originals.setdefault(name, current)
        return True

    def _read(self, name: str) -> int | None:
        try:
            with open(f"{self._root}/{name}", "rb", buffering=0) as file:
                return int(file.read(32))
        except OSError:
            return None
