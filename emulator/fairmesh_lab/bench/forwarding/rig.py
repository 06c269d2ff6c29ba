"""The forwarding benchmark's mesh: a router between two gateways, joined by plain cables."""

from fairmesh.network import Network
from fairmesh_lab.bench.peers import SETUPS
from fairmesh_lab.lab.clients import cable
from fairmesh_lab.lab.evening import for_evening
from fairmesh_lab.lab.experiment import Experiment, build

ROUTER, NEAR, FAR = "router", "near", "far"

_NETWORK = Network(
    nodes=[{"id": name, "properties": {"gateway": name != ROUTER}} for name in (ROUTER, NEAR, FAR)],
    links=[{"source": ROUTER, "target": gateway} for gateway in (NEAR, FAR)],
)


def wire(daemon: str) -> Experiment:
    """The caller closes its lab. The medium's work on each frame would dilute what is to be measured."""
    setup = for_evening(SETUPS[daemon])
    lab = build(_NETWORK, setup)
    for gateway in (NEAR, FAR):
        lab.faults.unplug_link(ROUTER, gateway)
        cable(lab[ROUTER], lab[ROUTER].interfaces[gateway], lab[gateway], lab[gateway].interfaces[ROUTER])
    return Experiment(lab, setup)
