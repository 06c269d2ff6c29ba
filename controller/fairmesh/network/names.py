"""What to call a router when speaking to people."""

import re
from collections import Counter
from collections.abc import Iterable

from fairmesh.network.model import Network

_QUOTED = re.compile(r"""(?<!\w)(['"])(?:\\.|(?!\1).)*\1""")


def router_names(network: Network) -> dict[str, str]:
    """Each router's label by its id. A label that could mean another router too is followed by the id."""
    uses = Counter(name for node in network.nodes for name in {node.id, node.label or node.id})
    names = {}
    for node in network.nodes:
        label = node.label or node.id
        names[node.id] = label if label == node.id or uses[label] == 1 else f"{label} ({node.id})"
    return names


class Labelled(dict[str, str]):
    """For faults in a file: each router's label, with the id that stands in the file."""

    def __init__(self, network: Network) -> None:
        labelled = (node for node in network.nodes if node.label and node.label != node.id)
        super().__init__((node.id, f"{node.label} ({node.id})") for node in labelled)
        self._quoted = {repr(router): name for router, name in self.items()}

    def __missing__(self, router: str) -> str:
        return router

    def path(self, routers: Iterable[str]) -> str:
        return "→".join(self[router] for router in routers)

    def within(self, fault: str) -> str:
        """With a label for each id that is quoted."""
        return _QUOTED.sub(lambda found: self._quoted.get(found[0], found[0]), fault)
