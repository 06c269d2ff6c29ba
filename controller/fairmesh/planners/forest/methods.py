"""The methods that a user can name."""

from fairmesh.network.model import Network
from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.mesh import build_mesh
from fairmesh.planners.forest.result import ForestPlan
from fairmesh.planners.forest.routing import shortest_forest, within_hop_limit
from fairmesh.planners.forest.settings import ForestSettings
from fairmesh.planners.forest.standing import Standing


def shortest(network: Network, settings: ForestSettings, run: Run) -> ForestPlan:
    standing = Standing(build_mesh(network, settings), run)
    mesh = standing.mesh.with_gateways(standing.mesh.built)
    standing.offer(within_hop_limit(shortest_forest(mesh, mesh.metric)))
    return standing.result(network)


METHODS = {"auto": shortest, "shortest": shortest}
