"""What babeld answers to `dump` or `monitor` on its local port. Each dump is one router's view."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

from fairmesh.errors import InputError
from fairmesh.network.importers.costs import as_babel_cost
from fairmesh.network.importers.olsr import DEFAULT_ROUTES
from fairmesh.network.importers.survey import Sighting, Site, Survey
from fairmesh.network.importers.vocabulary import medium_of_interface
from fairmesh.text import counted, some_of

BABELD_LINE = re.compile(r"^[ \t]*(BABEL \d\.\d|add (interface|neighbour|x?route) \S+ \w+ )", re.MULTILINE)

_NEEDED = {"neighbour": ("address", "if", "cost"), "route": ("prefix", "id", "refmetric", "via", "if")}
_RETRACTED = "65535"

Entry = dict[str, str]


@dataclass
class Dump:
    fallback_name: str
    host: str | None = None
    router_id: str | None = None
    tables: dict[str, dict[str, Entry]] = field(default_factory=lambda: defaultdict(dict))

    @property
    def id(self) -> str:
        return self.router_id or self.host or self.fallback_name


def parse_dumps(text: str, file_name: str) -> list[Dump]:
    """Dumps may follow each other in one file. One without its header is called after the file."""
    dumps: list[Dump] = []
    for number, line in enumerate(text.splitlines(), 1):
        words = line.split()
        if words[:1] == ["BABEL"] or (not dumps and words[:1] in (["add"], ["host"], ["my-id"])):
            dumps.append(Dump(f"{file_name} {len(dumps) + 1}" if dumps else file_name))
        match words:
            case ["host", host]:
                dumps[-1].host = host
            case ["my-id", router_id]:
                dumps[-1].router_id = router_id
            case ["flush", kind, key, *_] if dumps:
                dumps[-1].tables[kind].pop(key, None)
            case ["add" | "change", kind, key, *rest] if dumps:
                entry = dict(zip(rest[::2], rest[1::2], strict=False))
                if missing := [name for name in _NEEDED.get(kind, ()) if name not in entry]:
                    raise InputError(f"line {number}: the {kind} has no {missing[0]}")
                if kind == "neighbour" and not re.fullmatch("[0-9]{1,5}", entry["cost"]):
                    raise InputError(f"line {number}: cost: expected a number, not {entry['cost']!r:.60}")
                dumps[-1].tables[kind][key] = entry
    if not dumps:
        raise InputError("this is not babeld's answer to `dump`")
    return dumps


def read_babeld(files: list[list[Dump]]) -> Survey:
    dumps = [dump for file in files for dump in file]
    survey = Survey(directed=True)
    owners: dict[str, set[tuple[str, str]]] = defaultdict(set)
    for dump in dumps:
        survey.add(Site(dump.id, dump.host))
        for name, interface in dump.tables["interface"].items():
            owners[interface.get("ipv6", "")].add((dump.id, name))
    for dump in dumps:
        survey.sightings += _links(dump, owners)
    survey.add_servers_behind_tunnels()

    routes = [route for dump in dumps for route in dump.tables["route"].values()]
    exits = [route["id"] for route in routes if _is_default(route) and route["refmetric"] != _RETRACTED]
    exits += [dump.id for dump in dumps if any(map(_is_default, dump.tables["xroute"].values()))]
    seen = {*survey.sites, *(link.target for link in survey.sightings)}
    if gateways := [id_ for id_ in dict.fromkeys(exits) if id_ in seen]:
        for id_ in gateways:
            survey.sites.setdefault(id_, Site(id_)).properties["gateway"] = True
        names = some_of([survey.sites[id_].label or id_ for id_ in gateways])
        survey.notes.append(
            f"assumed {counted(len(gateways), 'gateway')} from announced default routes: {names}"
        )
    if distant := [id_ for id_ in dict.fromkeys(route["id"] for route in routes) if id_ not in seen]:
        names = some_of([f"{id_} (a gateway)" if id_ in exits else id_ for id_ in distant])
        survey.notes.append(
            f"dropped {counted(len(distant), 'router')} known only by routes; add their dumps: {names}"
        )
    return survey


def _links(dump: Dump, owners: dict[str, set[tuple[str, str]]]) -> list[Sighting]:
    """A neighbour has only a link-local address, but is the origin of the routes it offers at metric 0."""
    routes = dump.tables["route"].values()
    origins = {(route["via"], route["if"]): route["id"] for route in routes if route["refmetric"] == "0"}
    links = []
    for neighbour in dump.tables["neighbour"].values():
        address, interface = neighbour["address"], neighbour["if"]
        origin = origins.get((address, interface))
        holders = {holder for holder in owners.get(address, ()) if holder[0] != dump.id}
        holders = {holder for holder in holders if holder[0] == origin} or holders
        far, far_interface = holders.pop() if len(holders) == 1 else (origin or address, None)
        named = medium_of_interface(interface)
        link = Sighting(dump.id, far, "tunnel" if named == "tunnel" else "radio", cost=int(neighbour["cost"]))
        as_babel_cost(link)
        link.medium = named or link.medium
        if named == "radio":
            link.properties = {"source_radio": interface} | (
                {"target_radio": far_interface} if far_interface else {}
            )
        links.append(link)
    return links


def _is_default(route: Entry) -> bool:
    return route.get("prefix") in DEFAULT_ROUTES
