"""Whether this machine has room for a lab of some size."""

import re
import resource
from contextlib import suppress
from pathlib import Path

from fairmesh_lab.lab.errors import LabUnavailableError

_OPEN_FILES = 16_384
_AGENT_MIB = 18
"""What one more agent costs. The rest of its memory is shared with the others."""
_NEIGHBOUR_ENTRIES_PER_ARC = 2.5
"""The neighbour, the daemon's multicast group, and now and then another."""
_NEIGHBOUR_LIMIT = "net.ipv6.neigh.default.gc_thresh3"


def allow_many_open_files() -> None:
    """We hold several sockets for each router, and the customary soft limit is 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
    if 0 <= soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def require_memory(agents: int) -> None:
    """Better to refuse than to have the kernel choose which of the user's programs to kill."""
    with suppress(OSError):
        found = re.search(r"MemAvailable: +(\d+) kB", Path("/proc/meminfo").read_text())
        if found and (free_mib := int(found[1]) / 1024) < agents * _AGENT_MIB:
            raise LabUnavailableError(
                f"{agents} agents need about {agents * _AGENT_MIB / 1024:.1f} GiB of memory, and "
                f"{free_mib / 1024:.1f} GiB is free; `fairmesh-lab simulate` needs far less"
            )


def neighbour_table_warning(arcs: int) -> str | None:
    """All namespaces share one table, and when it is full, packets are dropped without a word."""
    with suppress(OSError):
        limit = int(Path("/proc/sys", *_NEIGHBOUR_LIMIT.split(".")).read_text())
        if (needed := round(arcs * _NEIGHBOUR_ENTRIES_PER_ARC)) > limit:
            return f"the kernel's neighbour table may overflow; raise {_NEIGHBOUR_LIMIT} to {needed} or more"
    return None
