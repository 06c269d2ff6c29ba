"""Which names fit on a map at each zoom level without covering one another."""

from collections.abc import Mapping

from fairmesh.report.svg.canvas import text_width

_CELL_WIDTH, _CELL_HEIGHT = 12, 7


def label_levels(
    names: Mapping[str, str], pixels: Mapping[str, tuple[float, float]], levels: int, first_level_most: int
) -> dict[str, int]:
    """The level from which each name shows; each level doubles the zoom. Earlier names have priority."""
    level_of: dict[str, int] = {}
    for level in range(levels):
        taken: set[tuple[int, int]] = set()
        # A name that has appeared must not vanish on zooming in, so those claim their room first.
        for id_ in [*level_of, *(id_ for id_ in names if id_ not in level_of)]:
            if len(level_of) >= min(len(names), first_level_most * 4**level):
                break
            x, y = (2**level * coordinate for coordinate in pixels[id_])
            columns = range(int(x // _CELL_WIDTH), int((x + 8 + text_width(names[id_])) // _CELL_WIDTH) + 1)
            row = int(y // _CELL_HEIGHT)
            cells = [(column, row + offset) for column in columns for offset in (0, 1)]
            if id_ in level_of or taken.isdisjoint(cells):
                level_of.setdefault(id_, level)
                taken.update(cells)
    return level_of
