"""Changes routes and rules, and keeps what the kernel refuses."""

import errno
from collections.abc import Callable
from typing import TypeVar

from fairmesh_agent.errors import AgentError
from fairmesh_agent.linux.fib import Route, Rule
from fairmesh_agent.linux.netlink import Netlink

Entry = TypeVar("Entry", Route, Rule)

MOST_FAILURES = 3


class Writer:
    def __init__(self, netlink: Netlink, protocol: int) -> None:
        self.netlink = netlink
        self.protocol = protocol
        self.failures: list[str] = []

    def attempt(self, request: Callable[[Netlink, Entry, int], None], entry: Entry) -> bool:
        try:
            request(self.netlink, entry, self.protocol)
        except OSError as error:
            check_privileges(error)
            failure = f"the kernel refused {entry}: {error.strerror}"
            self.failures = list(dict.fromkeys([*self.failures, failure]))[:MOST_FAILURES]
            return False
        return True


def check_privileges(error: OSError) -> None:
    if error.errno == errno.EPERM:
        raise AgentError("may not change routes: run as root, or with CAP_NET_ADMIN") from None
