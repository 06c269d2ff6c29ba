"""What mesh routes cost: messages for a flap, memory for a city's table, and traffic during an upgrade."""

from fairmesh.network import load_network
from fairmesh.report.view import Table
from fairmesh_lab.bench import peers
from fairmesh_lab.bench.mesh import flaps, table, upgrade
from fairmesh_lab.bench.peers import RELEASE, RESIDENT_MIB
from fairmesh_lab.bench.section import Inputs, Section, Target

_UPGRADE_OUTAGE_S = 1.0


def run(inputs: Inputs) -> Section:
    peers.prepare()
    name = "diamond" if inputs.quick else "grid25"
    grid = load_network(inputs.cases / f"{name}.json")
    city_name, city = name, grid
    if inputs.real and not inputs.quick and (path := inputs.real / "nyc-907.json").exists():
        city_name, city = path.stem, load_network(path)

    flapped = list(flaps.flap_each_link(grid))
    held = [table.hold(city, router) for router in table.typical_and_largest(city)]
    upgraded = upgrade.router_by_router(grid)

    needless, largest = sum(flap.needless for flap in flapped), max(held, key=lambda each: each.resident_mib)
    targets = [
        Target(
            f"{name}: a link's flap costs messages only for the routes that it changes",
            f"{needless:,} of {sum(flap.entries for flap in flapped):,} entries were about another route",
            needless == 0,
        ),
        Target(
            f"an agent that holds {city_name}'s routes, in both families, within {RESIDENT_MIB} MiB",
            f"{largest.resident_mib:.1f} MiB at most, with {largest.links} links",
            largest.resident_mib <= RESIDENT_MIB,
        ),
        Target(
            f"{name}: an upgrade from {RELEASE}, router by router, loses at most {_UPGRADE_OUTAGE_S:g} s at "
            "a time, and no packet loops",
            f"{upgraded.outage_s:.2f} s at worst; {upgraded.looped} packets looped",
            upgraded.outage_s <= _UPGRADE_OUTAGE_S and not upgraded.looped,
        ),
    ]
    method = (
        f"In the simulator, each link of {name} in turn loses its carrier and gets it back "
        f"{flaps.QUIET_S:g} s later. Every entry of every update is counted. An entry is needless if its "
        "sender's route to that prefix never changed and nobody asked for it, unless it goes over the "
        "link itself, whose ends must exchange their tables again. A router that moves renews its seqno, "
        "which climbs to the gateway, also past ancestors whose own route to it stays. Those entries are "
        "about a route that has changed further down, and are counted apart."
        f"\n\nFor memory, one real agent in the [lab](lab.md) has the links of a router of {city_name}. Its "
        "neighbours are stand-ins that speak the protocol. Each offers the three prefixes of every router "
        "(IPv4, IPv6 and the router's own address), except those that it reaches through the agent. They "
        "take no part in the forest."
        f"\n\nDuring the upgrade, every router holds a {upgrade.RATE_HZ} Hz stream to the Internet host, "
        "every second one in IPv6. The routers are upgraded in a random order, each when all streams flow "
        "again."
    )
    rows = [
        [
            *(f"{count:,}" for count in (h.links, h.offers, h.routes)),
            f"{h.resident_mib:.1f}",
            f"{h.cpu_s:.1f}",
        ]
        for h in held
    ]
    columns = ["links", "offers heard", "routes", "peak memory, MiB", "CPU from its start, s"]
    tables = [flaps.table(flapped), Table(f"One agent of {city_name}", columns, rows)]
    return Section("Mesh routes", method, targets, tables)
