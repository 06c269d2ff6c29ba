"""A mesh is overloaded by shortest paths, balances itself, loses a gateway, recovers, and follows a plan."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from fairmesh.network import Network
from fairmesh.network.generators import generate_mesh
from fairmesh.planners.forest import ForestPlan, plan_forest
from fairmesh.text import counted
from fairmesh_lab.lab.survey import route_of


@dataclass(frozen=True)
class Scene:
    title: str
    forest: ForestPlan
    shares: Mapping[str, float]
    """Of each router's traffic, what arrives."""
    remark: str = ""


class Calls(NamedTuple):
    """One TCP connection from each router to the Internet, held while the forest changes."""

    before: ForestPlan
    broken: int

    def remark(self, after: ForestPlan) -> str:
        routes = [(route_of(self.before, name), route_of(after, name)) for name in after.parents]
        moved, left = sum(old != new for old, new in routes), sum(old[-1:] != new[-1:] for old, new in routes)
        return (
            f"Each router held a call meanwhile.\n{counted(moved, 'router')} took another route,\n"
            f"{left} to another gateway.\n{counted(self.broken, 'call')} broke."
        )


class Theatre(Protocol):
    """Where the story is played. Each method gives the forest then in force, and each router's share."""

    def route_statically(self, parents: Mapping[str, str]) -> tuple[ForestPlan, dict[str, float]]: ...
    def start_agents(self) -> tuple[ForestPlan, dict[str, float], Calls]: ...
    def rebalance(self) -> tuple[ForestPlan, dict[str, float]]: ...

    def roll_out(self) -> tuple[ForestPlan, dict[str, float], str]:
        """Plan the best forest for what is left, and apply it. The words say how that went."""
        ...

    def kill(self, gateway: str, watched: list[str]) -> float:
        """Returns the longest outage among the watched routers."""
        ...


def demo_mesh() -> Network:
    return generate_mesh("grid", 20, gateways=3, capacity_mbps=9, seed=4)


def proof_of(plan: ForestPlan) -> str:
    return (
        "No forest does better: proved."
        if plan.status == "optimal"
        else f"No forest passes {plan.bound or 0:.2f}."
    )


def without(router: str, network: Network) -> Network:
    nodes = [node for node in network.nodes if node.id != router]
    return Network(
        nodes=nodes, links=[link for link in network.links if router not in (link.source, link.target)]
    )


def tell(network: Network, theatre: Theatre) -> Iterator[Scene]:
    shortest = Scene(
        "Shortest paths", *theatre.route_statically(plan_forest(network, method="shortest").parents)
    )
    yield shortest

    forest, shares, calls = theatre.start_agents()
    gain = (forest.service_level or 0) / (shortest.forest.service_level or 1)
    remark = f"The same links carry {gain:.2f} times as much.\n{calls.remark(forest)}"
    yield Scene("fairmesh", forest, shares, remark)

    gateway_of = {router: route_of(forest, router)[-1] for router in forest.parents}
    ((busiest, _),) = Counter(gateway_of.values()).most_common(1)
    outage_s = theatre.kill(busiest, [node.id for node in network.nodes if node.id != busiest])
    forest, shares = theatre.rebalance()
    baseline = plan_forest(without(busiest, network), method="shortest")
    remark = (
        f"All the others were back in {outage_s:.2f} s.\n"
        f"Shortest paths would reach {baseline.service_level:.2f}."
    )
    survivors = {router: share for router, share in shares.items() if router != busiest}
    yield Scene(f"Gateway {busiest} loses its power", forest, survivors, remark)

    forest, shares, remark = theatre.roll_out()
    survivors = {router: share for router, share in shares.items() if router != busiest}
    yield Scene("The controller rolls out a plan", forest, survivors, remark)
