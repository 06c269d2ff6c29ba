"""What to show of the advice for a mesh."""

from dataclasses import replace

from fairmesh.network.model import Network
from fairmesh.planners.forest.advice.result import Advice, Change, Failure, Improvement
from fairmesh.report.view import Table, View
from fairmesh.report.views.forest import ForestPicture, carried, level_text, percent
from fairmesh.text import counted, figure, some_of


def describe(network: Network, advice: Advice) -> View:
    picture = ForestPicture(network, advice.best)
    served = len(advice.best.gateways) + len(advice.best.parents)
    facts = [("Shortest paths", f"service level {level_text(advice.today.service_level)}")]
    if advice.routing_gain != 0:
        facts += picture.limits_fact("Held back by", advice.today.bottlenecks)
    facts.append(("Best routing", _best_routing(advice)))
    facts += picture.limits_fact("Bottlenecks", advice.unavoidable or advice.best.bottlenecks)
    if advice.unavoidable:
        others = [limit for limit in advice.best.bottlenecks if limit not in advice.unavoidable]
        facts += picture.limits_fact("Also full", others)
    if advice.best.service_level is not None:
        facts.append(("Best new gateway", _first(advice.new_gateways, picture)))
        facts.append(("Best upgrade", _first(advice.upgrades, picture)))
    facts.append(
        ("Exposed", f"{len(advice.exposed):,} of {counted(served, 'router')} can be cut off by one failure")
    )
    if advice.best.unreachable:
        facts.append(("Unreachable", picture.names(advice.best.unreachable)))

    nodes = picture.map_nodes()
    for improvement in advice.new_gateways[:1]:
        for change in improvement.changes:
            note = f"{nodes[change.router].note}; suggested as a gateway"
            nodes[change.router] = replace(nodes[change.router], role="new gateway", note=note)
    tables = [
        _improvements("New gateways: each row is an alternative", advice.new_gateways, picture),
        _improvements("Upgrades: each row is an alternative", advice.upgrades, picture),
        _failures(advice.failures, picture),
        picture.limits_table(),
    ]
    return View(
        _headline(advice),
        "service level",
        facts=facts,
        tables=[table for table in tables if table.rows],
        nodes=nodes,
        links=picture.map_links(),
    )


def _headline(advice: Advice) -> str:
    today, best = carried(advice.today.service_level), carried(advice.best.service_level)
    if advice.best.service_level is None and advice.routing_gain == 0:
        return "No capacity limits this mesh. Give its links a capacity_mbps, or use --capacity-mbps."
    if advice.routing_gain == 0:
        other = "does" if advice.best.status == "optimal" else "was found that does"
        return f"The mesh can carry {today}. No other routing {other} better."
    return f"On shortest paths the mesh can carry {today}. Routed best, it can carry {best}."


def _best_routing(advice: Advice) -> str:
    best = advice.best
    proof = "proved optimal" if best.status == "optimal" else f"proved bound {level_text(best.bound)}"
    more = "" if advice.routing_gain == 0 else f" ({_gain(advice.routing_gain)})"
    return f"service level {level_text(best.service_level)}{more}, {proof}"


def _gain(gain: float | None) -> str:
    return "unlimited" if gain is None else f"+{percent(gain)}"


def _first(improvements: list[Improvement], picture: ForestPicture) -> str:
    if not improvements:
        return "none was found that helps"
    first = improvements[0]
    return (
        f"{_changes(first, picture)}: service level {level_text(first.service_level)} ({_gain(first.gain)})"
    )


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
        [_changes(entry, picture, in_full=True), level_text(entry.service_level), _gain(entry.gain)]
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
