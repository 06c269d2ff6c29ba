"""The one network model, with its importers and generators."""

from fairmesh.network.files import load_network, save_network
from fairmesh.network.model import Link, LinkProperties, Network, Node, NodeProperties

__all__ = ["Link", "LinkProperties", "Network", "Node", "NodeProperties", "load_network", "save_network"]
