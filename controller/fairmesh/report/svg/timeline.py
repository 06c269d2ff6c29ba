"""A frame of slots: one row for each sender, and a block wherever it is on the air."""

from fairmesh.report.markup import Markup, element, tooltip
from fairmesh.report.svg import canvas
from fairmesh.report.svg.canvas import Colours, label, line
from fairmesh.report.view import Timeline

_ROW_HEIGHT = 16
_LONGEST_LABEL = 32


def timeline_chart(
    timeline: Timeline, *, width: int = 1120, colours: Colours | None = None, titled: bool = True
) -> Markup:
    colours = colours or canvas.colours_for(window.group for window in timeline.windows)
    names = {window.row: canvas.shortened(window.row, _LONGEST_LABEL) for window in timeline.windows}
    top = 24 + (canvas.TITLE_HEIGHT if titled else 0)
    row_top = {row: top + index * _ROW_HEIGHT for index, row in enumerate(names)}
    bottom = top + len(names) * _ROW_HEIGHT
    left = 20 + max(map(canvas.text_width, ["slot", *names.values()]))
    slot_width = (width - 20 - left) / max(timeline.frame_slots, 1)

    marked_slots = range(0, timeline.frame_slots + 1, int(canvas.round_step(max(1, 40 / slot_width))))
    axis = [label(left - 12, top - 8, "slot", text_anchor="end", fill=canvas.MUTED)]
    for slot in marked_slots:
        x = left + slot * slot_width
        axis.append(line(x, top - 4, x, bottom, stroke=canvas.RULE))
        axis.append(label(x, top - 8, str(slot), text_anchor="middle", fill=canvas.MUTED))
    stripes = (
        element("rect", x=left, y=y, width=width - 20 - left, height=_ROW_HEIGHT, fill="#f5f7f9")
        for y in list(row_top.values())[::2]
    )
    rows = (label(left - 8, row_top[row] + 12, name, text_anchor="end") for row, name in names.items())
    blocks = (
        element(
            "rect",
            tooltip(window.row, _slots_text(window.first_slot, window.slots), window.note),
            x=left + window.first_slot * slot_width,
            y=row_top[window.row] + 2,
            width=max(window.slots * slot_width - 1, 0.5),
            height=_ROW_HEIGHT - 4,
            rx=2,
            fill=colours.get(window.group or "", canvas.PALETTE[0]),
        )
        for window in timeline.windows
    )
    return canvas.drawing(width, bottom + 8, timeline.title if titled else "", stripes, axis, rows, blocks)


def _slots_text(first: int, count: int) -> str:
    return f"slot {first}" if count == 1 else f"slots {first} to {first + count - 1}"
