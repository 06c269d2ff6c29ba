"""GraphML and GML, read by networkx as directed multigraphs, so that no edge is turned or merged."""

import re
import warnings
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import Element, tostring

from fairmesh.errors import InputError
from fairmesh.network.importers.rows import Row, Tables, cells_of, table_of
from fairmesh.network.reading import MOST_NESTING

GML_START = re.compile(
    r'^[ \t]*(?:(?:Creator|Version)[ \t]+(?:"[^"\n]*"|[\d.]+)[ \t]+){0,2}graph\s*\[', re.MULTILINE
)

_GRAPHML_NAMESPACE = "http://graphml.graphdrawing.org/xmlns"
_GML_BRACKETS = re.compile(r'"[^"]*"|#.*|([\[\]])')
_GML_KINDS = re.compile(r'"[^"]*"|#.*|\b(directed|multigraph)[ \t]+(\d+)')


def read_graphml(root: Element) -> Tables:
    import networkx as nx

    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise InputError(f"the GraphML holds {len(graphs)} graphs, and one is needed")
    directed = graphs[0].get("edgedefault") == "directed"
    for graph in root.iter("graph"):
        graph.set("edgedefault", "directed")
    listed = {node.get("id") for node in root.iter("node")}
    for edge in root.iter("edge"):
        # networkx would merge edges of one id, and invent the nodes that are not listed.
        edge.attrib = {end: edge.get(end, "") for end in ("source", "target")}
        if unknown := [name for name in edge.attrib.values() if name not in listed]:
            raise InputError(
                f"edge {edge.get('source')!r} to {edge.get('target')!r}: unknown node {unknown[0]!r}"
            )
    # yEd keeps a label only in its drawing, under a namespace that is gone by now.
    drawn = {node.get("id"): node.findtext("data//NodeLabel", "").strip() for node in root.iter("node")}
    for data in root.iter("data"):
        del data[:]
    root.attrib = {"xmlns": _GRAPHML_NAMESPACE}
    parsed = _parsed("GraphML", lambda: nx.parse_graphml(tostring(root, "unicode"), force_multigraph=True))
    for id_, attributes in parsed.nodes(data=True):
        if drawn.get(id_):
            attributes.setdefault("label", drawn[id_])
    return _tables(parsed, directed=directed)


def read_gml(text: str) -> Tables:
    import networkx as nx

    depth = 0
    for token in _GML_BRACKETS.finditer(text):
        depth += {"[": 1, "]": -1}.get(token[1], 0)
        if depth > MOST_NESTING:
            raise InputError(f"the GML is nested deeper than the limit of {MOST_NESTING} levels")
    directed = any(kind[1] == "directed" and kind[2] != "0" for kind in _GML_KINDS.finditer(text))
    text = _GML_KINDS.sub(lambda kind: "" if kind[1] else kind[0], text)
    text = GML_START.sub(r"\g<0> directed 1 multigraph 1 ", text, count=1)
    return _tables(_parsed("GML", lambda: nx.parse_gml(text, label="id")), directed=directed)


def _parsed(name: str, parse: Callable[[], Any]) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):  # of keys without a type, which are read as text
            return parse()
    except Exception as error:  # networkx raises whatever the damage happens to cause
        raise InputError(f"not valid {name}: {error}") from error


def _tables(graph: Any, *, directed: bool) -> Tables:
    node_default, edge_default = (
        cells_of(graph.graph.get(key) or {}, key) for key in ("node_default", "edge_default")
    )
    nodes = [
        Row(f"node {id_!r}", node_default | cells_of(attributes, "") | {"id": str(id_)})
        for id_, attributes in graph.nodes(data=True)
    ]
    links = [
        Row("edge", edge_default | cells_of(attributes, "") | {"source": str(source), "target": str(target)})
        for source, target, attributes in graph.edges(data=True)
    ]
    links = [row._replace(place=f"edge {number}") for number, row in enumerate(links, 1)]
    name = graph.graph.get("name") or graph.graph.get("label")
    tables = [table_of("nodes", nodes), table_of("links", links)]
    return Tables(tables, directed=directed, label=name if isinstance(name, str) else None)
