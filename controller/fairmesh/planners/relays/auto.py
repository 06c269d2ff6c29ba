"""The default method: a branch-and-cut Benders decomposition, taking turns with a tabu search for plans."""

from fairmesh.planners.relays.master import Master
from fairmesh.planners.relays.search import Search
from fairmesh.planners.relays.tabu import TabuSearch
from fairmesh.planners.relays.tree import branch_and_cut, dive

# A tree's size grows exponentially with the sites, so beyond this many its turns grow rarer.
_SITES_FOR_EQUAL_TURNS = 50


def solve(search: Search) -> None:
    """Turns are counted in steps, not seconds, so that a seed gives the same plan on any machine."""
    tabu = TabuSearch(search)
    plans = tabu.improve(tabu.grow())
    master = Master(search)
    for _ in dive(search, master):
        next(plans)
    tries_a_node = round((search.problem.sites.bit_count() / _SITES_FOR_EQUAL_TURNS) ** 2)
    for _ in branch_and_cut(search, master):
        for _ in range(tries_a_node):
            if search.settled:
                return
            next(plans)
