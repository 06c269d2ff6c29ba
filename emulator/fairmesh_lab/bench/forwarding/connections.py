"""Many open connections through one router."""

import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from fairmesh_lab.bench.forwarding.rig import ROUTER, wire
from fairmesh_lab.evening.schedule import SERVERS
from fairmesh_lab.lab import Stream
from fairmesh_lab.lab.container import add_address
from fairmesh_lab.lab.layout import INTERNET_PREFIX_V4
from fairmesh_lab.lab.meters import Meters
from fairmesh_lab.lab.servers import take_all_addresses

CLIENT_ADDRESSES = 80
ECHO_EVERY_S = 10.0

_SCRIPT = [sys.executable, "-I", "-S", str(Path(__file__).with_name("talker.py"))]
_IN_ONE_PROCESS = 2500
"""Below the least limit on open files that is usual."""
_FIRST_PORT = 7000


class Held(NamedTuple):
    alive: int
    resident_mib: float
    cpu_share: float
    """These two are of the busiest daemon."""


def hold(daemon: str, count: int, hold_s: float) -> Held:
    experiment = wire(daemon)
    with experiment.lab as lab:
        client = lab.add_client(ROUTER)
        sources = [str(client.lan[4][3 + number]) for number in range(CLIENT_ADDRESSES)]
        client.batch("ip", [add_address(source, "eth0") for source in sources])
        take_all_addresses(lab.internet)
        pairs = [(source, str(INTERNET_PREFIX_V4[n + 1])) for n in range(SERVERS) for source in sources][
            :count
        ]
        shares = {
            _FIRST_PORT + n: pairs[first : first + _IN_ONE_PROCESS]
            for n, first in enumerate(range(0, count, _IN_ONE_PROCESS))
        }
        for port in shares:
            lab.serve(f"echo-{port}", [*_SCRIPT, "serve", str(port)], port)
        experiment.start()
        with Stream(client) as stream:
            stream.wait_until_flowing()

        meters, talkers = Meters(lab, experiment.setup.daemon), []
        for port, share in shares.items():
            client.path(f"/run/{port}.json").write_text(json.dumps(share))
            words = ["call", port, f"/run/{port}.json", min(ECHO_EVERY_S, hold_s), hold_s]
            talkers.append(client.spawn([*_SCRIPT, *map(str, words)], stdout=subprocess.PIPE))
        alive = sum(int(talker.communicate()[0] or 0) for talker in talkers)
        costs = meters.read().values()
        lab.check_daemons()
    return Held(alive, max(cost.peak_resident_mib for cost in costs), max(cost.cpu_share for cost in costs))
