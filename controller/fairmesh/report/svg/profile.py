"""A link seen from the side: the ground, the masts, the ray and the room that it needs."""

from collections.abc import Iterable

from fairmesh.report.markup import Markup, element
from fairmesh.report.svg import canvas
from fairmesh.report.svg.canvas import label, line
from fairmesh.report.svg.lines import Axis, grid
from fairmesh.report.view import SideView

_GROUND, _RAY = "#b9a88a", canvas.PALETTE[0]
_LONGEST_NAME = 28


def profile_chart(side: SideView, *, width: int = 540, height: int = 220) -> Markup:
    upper = [ray + room for ray, room in zip(side.ray_m, side.room_m, strict=True)]
    lower = [ray - room for ray, room in zip(side.ray_m, side.room_m, strict=True)]
    y_axis = Axis(
        canvas.ticks(min(*side.ground_m, *lower), max(*side.ground_m, *upper), about=4), height - 44, 24
    )
    x_axis = Axis(canvas.ticks(0, side.along_m[-1]), 66, width - 24)

    def points(heights_m: Iterable[float]) -> list[str]:
        return [f"{x_axis(x):.1f},{y_axis(y):.1f}" for x, y in zip(side.along_m, heights_m, strict=True)]

    left, right, floor = x_axis(0), x_axis(side.along_m[-1]), y_axis.start_px
    ground = [f"{left:.1f},{floor}", *points(side.ground_m), f"{right:.1f},{floor}"]
    masts = [
        line(x, y_axis(side.ground_m[end]), x, y_axis(side.ray_m[end]), stroke=canvas.INK, stroke_width=2.5)
        for end, x in ((0, left), (-1, right))
    ]
    return canvas.drawing(
        width,
        height,
        "",
        grid(x_axis, y_axis, "distance, m", "height, m"),
        element("polygon", points=" ".join(ground), fill=_GROUND),
        element(
            "polygon", points=" ".join(points(upper) + points(lower)[::-1]), fill=_RAY, fill_opacity=0.25
        ),
        line(left, y_axis(side.ray_m[0]), right, y_axis(side.ray_m[-1]), stroke=_RAY, stroke_width=1.2),
        masts,
        label(left, 14, canvas.shortened(side.source, _LONGEST_NAME), font_weight=600),
        label(right, 14, canvas.shortened(side.target, _LONGEST_NAME), font_weight=600, text_anchor="end"),
        class_="profile",
    )
