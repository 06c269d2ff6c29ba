"""A scene of the demo in the terminal: the grid with its routes, and the figures beside it."""

import textwrap

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from fairmesh.network import Network
from fairmesh_lab.demo.story import Scene
from fairmesh_lab.lab.survey import route_of

_COLOURS = ("cyan", "magenta", "yellow", "green", "blue")
_ARROWS = {(1, 0): "→", (-1, 0): "←", (0, 1): "↓", (0, -1): "↑"}
_CELL_WIDTH = 6
_WELL_SERVED = 0.97


def introduction(network: Network, scale: float | None) -> str:
    """`scale` is the lab's, or None in the simulator."""
    routers, gateways = len(network.nodes), len(network.gateways)
    where = (
        f"Each is a container with real traffic, at 1/{scale:g} of the rates" if scale else "It is simulated"
    )
    return textwrap.fill(
        f"A grid of {routers} routers with uneven demands shares {gateways} gateways. {where}. "
        "The maps show how much of each router's traffic arrives. Arrows point to parents, and gateways are "
        "in brackets. The service level is the multiple of all demands that the routes can carry.",
        width=79,
    )


def draw(network: Network, scene: Scene) -> RenderableType:
    side_by_side = Table.grid(padding=(0, 3))
    side_by_side.add_column(no_wrap=True)
    side_by_side.add_row(_grid(network, scene), _figures(scene))
    return side_by_side


def _grid(network: Network, scene: Scene) -> Text:
    """Routers take the even rows and columns, and arrows those between."""
    nodes, forest = network.nodes_by_id(), scene.forest
    xs, ys = (sorted({getattr(node, axis) for node in nodes.values()}) for axis in ("x_m", "y_m"))
    place = {name: (2 * xs.index(node.x_m), 2 * ys.index(node.y_m)) for name, node in nodes.items()}
    cells = {}
    for name, (x, y) in place.items():
        route, share = route_of(forest, name), scene.shares.get(name)
        colour = _COLOURS[network.gateways.index(route[-1]) % len(_COLOURS)] if route else "dim"
        label = "off" if share is None else f"{share:.0%}"
        style = "bold red" if share is not None and share < _WELL_SERVED else colour
        cells[x, y] = Text(f"[{label}]" if nodes[name].gateway else label, style)
        if len(route) > 1:
            dx, dy = (place[route[1]][0] - x) // 2, (place[route[1]][1] - y) // 2
            cells[x + dx, y + dy] = Text(_ARROWS[dx, dy], colour)

    picture = Text()
    for y in range(2 * len(ys) - 1):
        for x in range(2 * len(xs) - 1):
            cell = cells.get((x, y), Text())
            cell.align("center", 1 if x % 2 else _CELL_WIDTH)
            picture += cell
        picture += "\n"
    return picture


def _figures(scene: Scene) -> Text:
    throttled = sum(share < _WELL_SERVED for share in scene.shares.values())
    lines = [
        Text(scene.title, "bold"),
        Text(f"Service level      {scene.forest.service_level or 0:.2f}"),
        Text(f"Worst router gets  {min(scene.shares.values()):.0%}"),
        Text(f"Routers throttled  {throttled} of {len(scene.shares)}"),
        Text(),
        Text(scene.remark, "bold"),
    ]
    return Text("\n").join(lines)
