"""What a routing daemon's link costs say of quality. One metric is written on several scales."""

from statistics import median

from fairmesh.network.importers.survey import Sighting, Survey

BROKEN_ETX = 4096
BABEL_INFINITY = 65535

# RFC 8966, appendix A: a perfect radio link costs 256, and a cable 96.
_BABEL_RADIO_COST = 256
_BATMAN_BEST_TQ = 255
# olsrd's fixed point, other daemons' decimal ones, and Babel's.
_ETX_SCALES = (1024, 1000, 256, 100, 96)
_WORST_USABLE_ETX = 16


def interpret_costs(survey: Survey, protocol: str) -> None:
    metric = (survey.metric or "").lower()
    is_batman = "batman" in protocol.replace(".", "") or "batadv" in protocol
    links = [link for link in survey.sightings if link.cost is not None and link.quality is None]
    costs = [link.cost for link in links if link.cost]
    if not costs:
        return
    if "dat" in metric:
        _as_airtime(survey, links)
    elif ("babel" in protocol or "babel" in metric) and min(costs) > _WORST_USABLE_ETX:
        for link in links:
            as_babel_cost(link)
        survey.metric = "etx"
        survey.notes.append(
            "assumed Babel's scale of costs: 256 is a perfect radio link, and less is a cable"
        )
    elif "tq" in metric or (is_batman and metric in ("", "etx")):
        _as_tq(survey, links, costs)
    elif "etx" in metric or (not metric and protocol in ("olsr", "olsrd", "olsrv1")):
        _as_etx(survey, links, costs)
    else:
        survey.notes.append(
            f"kept the costs, but the metric {metric or 'unnamed'} has no known scale of quality"
        )


def as_babel_cost(link: Sighting) -> None:
    if link.cost:
        if link.cost < _BABEL_RADIO_COST and link.medium == "radio":
            link.medium = "other"
        link.quality = 0.0 if link.cost >= BABEL_INFINITY else min(1.0, _BABEL_RADIO_COST / link.cost)
        link.cost /= _BABEL_RADIO_COST


def _as_airtime(survey: Survey, links: list[Sighting]) -> None:
    """RFC 7779's metric is airtime per bit, but the daemon often lacks the bit rates that give it a scale."""
    costed = [(link, link.cost) for link in links if link.cost and survey.sites[link.target].role == "router"]
    least = min((cost for _, cost in costed), default=1.0)
    for link, cost in costed:
        link.relative_rate = least / cost
    survey.notes.append("assumed that the cheapest link has the full rate, and others less as they cost more")


def _as_tq(survey: Survey, links: list[Sighting], costs: list[float]) -> None:
    """Tools write TQ as it is, as a share of 255, or inverted like an ETX."""
    is_raw = median(costs) > _WORST_USABLE_ETX and min(costs) > 1 and max(costs) <= _BATMAN_BEST_TQ
    if is_raw:
        survey.notes.append("assumed batman's scale of TQ, on which 255 is a perfect link")
    elif min(costs) > _WORST_USABLE_ETX:
        _as_etx(survey, links, costs)
        return
    for link in links:
        if link.cost:
            link.quality = link.cost / _BATMAN_BEST_TQ if is_raw else min(link.cost, 1 / link.cost)
            link.quality, link.cost = (0.0, link.cost) if link.cost >= BROKEN_ETX else (link.quality, None)
    reported = {(link.target, link.source) for link in links if link.cost != 0}
    # A TQ of 0 beside one from the other end only means that this end did not report.
    survey.sightings = [
        link for link in survey.sightings if link.cost != 0 or (link.source, link.target) not in reported
    ]
    for link in links:
        if link.cost == 0:
            link.quality = 0.0


def _as_etx(survey: Survey, links: list[Sighting], costs: list[float]) -> None:
    least = min((cost for cost in costs if cost != BROKEN_ETX), default=1.0)
    scale = next((scale for scale in _ETX_SCALES if scale <= least), 1)
    if scale > 1:
        survey.notes.append(
            f"assumed a scale of costs on which {scale} is a perfect link, as none costs less"
        )
    elif least > _WORST_USABLE_ETX / 2:
        survey.notes.append(
            f"took the costs for ETX, though the lowest is {least:g}: on another scale, rates are too low"
        )
    for link in links:
        if link.cost:
            is_broken = link.cost / scale >= BROKEN_ETX or (link.cost == BABEL_INFINITY)
            link.cost /= scale
            link.quality = 0.0 if is_broken else min(1.0, 1 / link.cost)
    if not survey.metric:
        survey.metric = "etx"
        survey.notes.append("assumed that costs are ETX, as the file names no metric")
