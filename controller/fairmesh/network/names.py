"""What to call a router when speaking to people."""

from collections import Counter

from fairmesh.network.model import Network


def router_names(network: Network) -> dict[str, str]:
    """Each router's label by its id. A label that could mean another router too is followed by the id."""
    uses = Counter(name for node in network.nodes for name in {node.id, node.label or node.id})
    names = {}
    for node in network.nodes:
        label = node.label or node.id
        names[node.id] = label if label == node.id or uses[label] == 1 else f"{label} ({node.id})"
    return names
