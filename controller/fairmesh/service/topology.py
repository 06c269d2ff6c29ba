"""The live network: what the routers report, over what the operator's file says of them."""

from collections.abc import Iterator, Mapping
from typing import Any

from fairmesh.network.model import Network, channel_of
from fairmesh_agent import __version__
from fairmesh_agent.control.messages import Neighbour, Report

NO_FILE = Network(nodes=[])

Entry = dict[str, Any]


def live_network(reports: Mapping[str, Report], file: Network = NO_FILE, *, sites: bool = False) -> Network:
    """With `sites`, the file's other nodes stay, with their links: places where a router could be put."""
    document = file.to_document()
    listed = {node["id"]: node for node in document["nodes"]}
    nodes = [_node(id_, reports[id_], listed.get(id_, {})) for id_ in sorted(reports)]
    arcs = {
        ends: link.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        for ends, link in file.arcs().items()
    }
    links = list(_links(reports, arcs))
    if sites:
        known = listed.keys() | reports.keys()
        nodes += [node for id_, node in listed.items() if id_ not in reports]
        links += [arc for ends, arc in arcs.items() if set(ends) <= known and not set(ends) <= reports.keys()]

    properties = document["properties"]
    forest = properties.get("forest") or {}
    if isinstance(forest, dict) and any(
        r.objective == "flow" for r in reports.values() if r.role == "gateway"
    ):
        properties["forest"] = {"objective": "flow", **forest}
    header = {"protocol": "fairmesh", "version": __version__, "metric": "hop_count"}
    return Network.model_validate(document | header | {"nodes": nodes, "links": links})


def live_parents(reports: Mapping[str, Report]) -> dict[str, str]:
    return {id_: report.parent for id_, report in reports.items() if report.parent is not None}


def _node(id_: str, report: Report, listed: Entry) -> Entry:
    # Where no uplink passes its checks, the forest is rooted at those that fail them.
    is_gateway = report.has_uplink or report.role == "gateway"
    reported: Entry = {"demand_mbps": report.demand_mbps, "gateway": is_gateway}
    if report.uplink_mbps is not None:
        reported["uplink_mbps"] = report.uplink_mbps
    properties = listed.get("properties", {}) | reported
    return listed | {"id": id_, "local_addresses": list(report.addresses), "properties": properties}


def _links(reports: Mapping[str, Report], arcs: Mapping[tuple[str, str], Entry]) -> Iterator[Entry]:
    """Those that both ends report. One whose directions are alike is listed once."""
    heard = {id_: {n.node_id: n for n in report.neighbours} for id_, report in reports.items()}

    def arc(source: str, target: str) -> Entry:
        out: Neighbour = heard[source][target]
        reported: Entry = {"loss": out.loss}
        if out.capacity_mbps is not None:
            reported["capacity_mbps"] = out.capacity_mbps
        for name, near, far in (("source_radio", source, target), ("target_radio", target, source)):
            if radio := heard[near][far].radio:
                reported[name] = radio
        if out.channel and out.channel == heard[target][source].channel:
            reported["channel"] = channel_of(out.channel)
        listed = arcs.get((source, target), {})
        return listed | {
            "source": source,
            "target": target,
            "properties": listed.get("properties", {}) | reported,
        }

    for source in sorted(reports):
        for target in sorted(heard[source]):
            if source < target and source in heard.get(target, ()):
                there, back = arc(source, target), arc(target, source)
                yield there
                if _mirrored(there) != back:
                    yield back


def _mirrored(arc: Entry) -> Entry:
    swap = {"source_radio": "target_radio", "target_radio": "source_radio"}
    properties = {swap.get(key, key): value for key, value in arc["properties"].items()}
    return arc | {"source": arc["target"], "target": arc["source"], "properties": properties}
