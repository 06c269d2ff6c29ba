"""What a roll-out would change, in words."""

from collections.abc import Iterator, Mapping

from fairmesh.service.assignments import LEFT_ALONE, Assignment
from fairmesh.text import counted, figure, some_of
from fairmesh_agent.control.messages import Instructions, Report


def difference(
    old: Mapping[str, Assignment], new: Mapping[str, Assignment], reports: Mapping[str, Report]
) -> list[dict[str, str]]:
    return [
        {"router": router, "what": what, "now": now, "planned": planned}
        for router in sorted({*old, *new})
        for what, now, planned in _changes(
            old.get(router, LEFT_ALONE).instructions,
            new.get(router, LEFT_ALONE).instructions,
            reports.get(router),
        )
        if now != planned
    ]


def moves(new: Mapping[str, Assignment], reports: Mapping[str, Report]) -> list[dict[str, str | None]]:
    """The changes of parent, for the map. A gateway has none."""
    return [
        {"router": router, "parent": reports[router].parent, "planned_parent": planned.parent}
        for router in sorted(new.keys() & reports.keys())
        if ((planned := new[router].instructions).parent or planned.gateway)
        and planned.parent != reports[router].parent
    ]


def _changes(old: Instructions, new: Instructions, report: Report | None) -> Iterator[tuple[str, str, str]]:
    """The way up is compared with what the router does, and all else with what it was last told."""
    now = "not reporting" if report is None else "its uplink" if report.role == "gateway" else report.parent
    if planned := "its uplink" if new.gateway else new.parent:
        yield "way up", now or "none", planned
    elif old.gateway or old.parent:
        yield "way up", now or "none", "its own choice"
    before, after = in_words(old), in_words(new)
    for what in dict.fromkeys([*after, *before]):
        was, becomes = before.get(what, "none"), after.get(what, "none")
        is_hidden = was == becomes and _details(old).get(what) != _details(new).get(what)
        yield what, was, becomes + " (others)" * is_hidden


def _details(instructions: Instructions) -> dict[str, object]:
    """What the words only sum up."""
    radio = instructions.radio
    return {
        "pinned flows": instructions.pins,
        "rates": instructions.rates,
        "slots": (radio.send, radio.receive),
    }


def in_words(instructions: Instructions) -> dict[str, str]:
    """All but the way up."""
    radio, words = instructions.radio, {}
    if pins := instructions.pins:
        words["pinned flows"] = f"{len(pins)}, through {some_of(sorted({pin.via for pin in pins}))}"
    if rates := instructions.rates:
        words["rates"] = some_of(
            [f"{figure(rate.rate_mbps, 3)} Mbit/s to {rate.neighbour}" for rate in rates]
        )
    if radio.role:
        words["role"] = f"{radio.role} of {radio.station}" if radio.station else radio.role
    if radio.channel is not None:
        words["channel"] = str(radio.channel)
    if radio.channels:
        words["channels"] = ", ".join(f"{tuning.radio} on {tuning.channel}" for tuning in radio.channels)
    if radio.power_fraction is not None:
        words["power"] = f"{figure(100 * radio.power_fraction, 3)}%"
    if radio.frame_slots:
        sends, hears = (sum(window.slots for window in side) for side in (radio.send, radio.receive))
        words["slots"] = f"sends in {sends} and hears in {hears} of {counted(radio.frame_slots, 'slot')}"
    return words
