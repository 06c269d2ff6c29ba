"""What to show of the advice for a mesh."""

from collections import defaultdict
from dataclasses import replace

from fairmesh.network.model import Network
from fairmesh.network.parts import part_numbers
from fairmesh.planners.forest.advice.adviser import NO_LINKS
from fairmesh.planners.forest.advice.result import Advice, Change, Failure, Improvement, Part
from fairmesh.report.summary import capitalised
from fairmesh.report.view import MapNode, Table, View
from fairmesh.report.views import air
from fairmesh.report.views.forest import ForestPicture, carried, gain_text, level_text
from fairmesh.text import counted, figure, some_of


def describe(network: Network, advice: Advice) -> View:
    picture = ForestPicture(network, advice.best)
    if not network.links:
        sites = counted(len(network.nodes), "site")
        headline = f"This is a list of {sites} without links, so there is no routing to judge."
        nodes = {gateway: MapNode("gateway") for gateway in network.gateways}
        return View(headline, "service level", facts=[("Next", NO_LINKS)], nodes=nodes)
    served_parts, islands = _parts(network)
    is_split = served_parts > 1
    scope, where = (" for the whole map", " in the worst part") if is_split else ("", "")
    served = len(advice.best.gateways) + len(advice.best.parents)
    facts = [("Shortest paths", f"service level {level_text(advice.today.service_level)}{where}")]
    if advice.routing_gain != 0:
        facts += picture.limits_fact("Held back by", advice.today.bottlenecks)
    facts.append(("Best routing", _best_routing(advice, where)))
    facts += picture.limits_fact("Bottlenecks", advice.unavoidable or advice.best.bottlenecks)
    if advice.unavoidable:
        others = [limit for limit in advice.best.bottlenecks if limit not in advice.unavoidable]
        facts += picture.limits_fact("Also full", others)
    if advice.best.service_level is not None:
        facts.append(("Best new gateway", _first(advice.new_gateways, picture)))
        facts.append(("Best upgrade", _first(advice.upgrades, picture)))
    facts += air.facts(advice, picture, is_split)
    facts.append(
        ("Exposed", f"{len(advice.exposed):,} of {counted(served, 'router')} can be cut off by one failure")
    )
    if advice.best.unreachable:
        facts.append(("Unreachable", picture.names(advice.best.unreachable)))

    nodes = picture.map_nodes()
    for improvement in (part.new_gateways[0] for part in advice.parts if part.new_gateways):
        for change in improvement.changes:
            note = f"{nodes[change.router].note}; suggested as a gateway"
            nodes[change.router] = replace(nodes[change.router], role="new gateway", note=note)
    tables = [
        *(_part_tables(advice.parts, picture) if is_split else []),
        _improvements(f"New gateways{scope}: each row is an alternative", advice.new_gateways, picture),
        _improvements(f"Upgrades{scope}: each row is an alternative", advice.upgrades, picture),
        air.options_table(advice, picture, is_split),
        _islands_table(islands, picture),
        _failures(advice.failures, picture),
        picture.limits_table(),
    ]
    headline = (
        _headline_of_parts(advice, served_parts, len(islands), picture) if is_split else _headline(advice)
    )
    return View(
        headline + air.caveat(advice, is_split),
        "service level",
        facts=facts,
        tables=[table for table in tables if table.rows],
        nodes=nodes,
        links=picture.map_links(),
    )


def _parts(network: Network) -> tuple[int, list[list[str]]]:
    """How many parts have a gateway, and the routers of each that has none, the largest first."""
    numbers = part_numbers(network)
    served = {numbers[gateway] for gateway in network.gateways}
    islands = defaultdict(list)
    for router, number in numbers.items():
        if number not in served:
            islands[number].append(router)
    return len(served), sorted(islands.values(), key=len, reverse=True)


def _headline(advice: Advice) -> str:
    today, best = carried(advice.today.service_level), carried(advice.best.service_level)
    cut_off = len(advice.best.unreachable)
    start = f"{counted(cut_off, 'router has', 'routers have')} no path to a gateway. " if cut_off else ""
    mesh = "the rest of the mesh" if cut_off else "the mesh"
    if not advice.best.parents and advice.best.service_level is None:
        return f"{start}No traffic crosses a link, so there is no routing to judge."
    if advice.best.service_level is None and advice.routing_gain == 0:
        mesh = mesh if cut_off else "this mesh"
        return f"{start}No capacity limits {mesh}. Give its links a capacity_mbps, or use --capacity-mbps."
    if advice.routing_gain == 0:
        other = "does" if advice.best.status == "optimal" else "was found that does"
        return (
            f"{start}{capitalised(mesh)} can carry {today}. At these rates, no other routing {other} better."
        )
    return f"{start}On shortest paths {mesh} can carry {today}. Routed best, it can carry {best}."


def _headline_of_parts(advice: Advice, served: int, islands: int, picture: ForestPicture) -> str:
    sentences = [
        f"The map has {served + islands:,} separate parts"
        + (f", {islands:,} of them without a gateway." if islands else ".")
    ]
    if gaining := [part for part in advice.parts if part.routing_gain != 0]:
        first = gaining[0]
        others = f" It helps {counted(len(gaining) - 1, 'other part')} too." if gaining[1:] else ""
        sentences.append(
            f"Better routing lifts the service level of the part with {_part_name(first, picture)} from "
            f"{level_text(first.today_level)} to {level_text(first.best_level)}.{others}"
        )
    elif all(map(_is_proved, advice.parts)):
        sentences.append("At these rates, no other routing does better in any of them.")
    else:
        sentences.append("No routing was found that does better in any of them.")
    if limited := [part for part in advice.parts if part.best_level is not None]:
        worst = min(limited, key=lambda part: part.best_level or 0.0)
        sentences.append(
            f"The worst part, with {_part_name(worst, picture)}, can carry {carried(worst.best_level)}."
        )
    else:
        sentences.append("No capacity limits any: give the links a capacity_mbps, or use --capacity-mbps.")
    return " ".join(sentences)


def _is_proved(part: Part) -> bool:
    return part.best_level is None or (part.bound is not None and part.bound <= part.best_level * (1 + 1e-9))


def _part_name(part: Part, picture: ForestPicture) -> str:
    return picture.name[part.gateways[0]]


def _part_tables(parts: list[Part], picture: ForestPicture) -> list[Table]:
    levels = [
        [
            _part_name(part, picture),
            f"{len(part.routers):,}",
            level_text(part.today_level),
            level_text(part.best_level),
            "–" if part.routing_gain == 0 else gain_text(part.routing_gain),
            some_of([limit.name_with(picture.name) for limit in part.bottlenecks]),
        ]
        for part in parts
    ]
    remedies = [
        [
            _part_name(part, picture),
            verb + _changes(best[0], picture, in_full=True),
            level_text(best[0].service_level),
            gain_text(best[0].gain),
        ]
        for part in parts
        for verb, best in (("new gateway: ", part.new_gateways), ("upgrade: ", part.upgrades))
        if best
    ]
    columns = ["part with", "routers", "shortest paths", "best routing", "gain", "bottlenecks"]
    if any(part.one_channel_level is not None for part in parts):
        columns.insert(-1, "on one channel")
        for row, part in zip(levels, parts, strict=True):
            row.insert(-1, level_text(part.one_channel_level))
    return [
        Table("Service level of each part, the most promising first", columns, levels),
        Table("What would help each part most", ["part with", "change", "service level", "gain"], remedies),
    ]


def _islands_table(islands: list[list[str]], picture: ForestPicture) -> Table:
    rows = [[f"{len(routers):,}", picture.names(routers)] for routers in islands]
    return Table("Parts that need a gateway or a link to the rest", ["routers", "which"], rows)


def _best_routing(advice: Advice, where: str) -> str:
    best = advice.best
    proof = "optimal" if best.status == "optimal" else f"bound {level_text(best.bound)}"
    more = "" if advice.routing_gain == 0 else f" ({gain_text(advice.routing_gain)})"
    return (
        f"service level {level_text(best.service_level)}{more}{where}, {proof} for the rates given or assumed"
    )


def _first(improvements: list[Improvement], picture: ForestPicture) -> str:
    if not improvements:
        return "none was found that helps"
    first = improvements[0]
    level = level_text(first.service_level)
    return f"{_changes(first, picture)}: service level {level} ({gain_text(first.gain)})"


def _changes(improvement: Improvement, picture: ForestPicture, *, in_full: bool = False) -> str:
    changes = [_change(change, picture) for change in improvement.changes]
    if len(changes) == 1:
        return changes[0]
    return f"{len(changes)} together: {'; '.join(changes) if in_full else some_of(changes)}"


def _change(change: Change, picture: ForestPicture) -> str:
    router, needed = picture.name[change.router], f"{figure(change.to_mbps)} Mbit/s"
    if change.kind == "gateway":
        return f"{router} with an uplink of at least {needed}"
    line = f"link {router} → {picture.name[change.neighbour]}" if change.neighbour else f"uplink of {router}"
    return f"{line} from {figure(change.from_mbps)} to {needed}"


def _improvements(title: str, improvements: list[Improvement], picture: ForestPicture) -> Table:
    rows = [
        [_changes(entry, picture, in_full=True), level_text(entry.service_level), gain_text(entry.gain)]
        for entry in improvements
    ]
    return Table(title, ["change", "service level", "gain"], rows)


def _failures(failures: list[Failure], picture: ForestPicture) -> Table:
    def cause(failure: Failure) -> str:
        router = picture.name[failure.router]
        if failure.neighbour:
            return f"link {router} – {picture.name[failure.neighbour]}"
        return f"uplink of {router}" if failure.kind == "uplink" else f"router {router}"

    rows = [
        [
            cause(failure),
            f"{len(failure.cut_off):,}",
            figure(failure.demand_mbps),
            picture.names(failure.cut_off),
        ]
        for failure in failures
    ]
    return Table("What one failure would cut off", ["failure", "routers", "Mbit/s", "which"], rows)
