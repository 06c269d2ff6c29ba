"""Plans small enough to work out on paper."""

from itertools import pairwise

from fairmesh.network import Network


def line(*names, spacing_m=100, nodes=None, **sections):
    """Routers in a row, of which the last is the gateway."""
    properties = {name: {"x_m": place * spacing_m, "y_m": 0} for place, name in enumerate(names)}
    properties[names[-1]] |= {"gateway": True, "demand_mbps": 0}
    return Network.model_validate(
        {
            "nodes": [
                {"id": name, "properties": given | (nodes or {}).get(name, {})}
                for name, given in properties.items()
            ],
            "links": [{"source": a, "target": b} for a, b in pairwise(names)],
            "properties": sections,
        }
    )


def slots_network(**nodes):
    return line("a", "b", "c", "g", nodes=nodes, slots={"slots": 6})


def slots_plan(**changes):
    """A sixth of 24 Mbit/s for each of three routers."""
    return {
        "planner": "slots",
        "status": "feasible",
        "objective": 4.0,
        "gateways": ["g"],
        "parents": {"a": "b", "b": "c", "c": "g"},
        "power_fraction": {"a": 1, "b": 1, "c": 1},
        "schedule": [["c"], ["c"], ["c"], ["b"], ["b"], ["a"]],
    } | changes


def deadlines_network(nodes=None, **changes):
    flows = [{"id": "call", "source": "a", "rate_mbps": 1, "burst_kbit": 5, "deadline_ms": 30}]
    settings = {"slots": 10, "frame_ms": 10, "rate_mbps": 10, "flows": flows}
    return line("a", "b", "c", "g", nodes=nodes, deadlines=settings | changes)


def deadlines_plan(offsets=(0, 2, 4), durations=(2, 2, 2), quotas=(2, 2, 2), flow=None, **changes):
    """Three hops of 8 ms latency each, and 5 kbit at 2 Mbit/s."""
    route = {"id": "call", "path": [*"abcg"], "quota_slots": list(quotas), "delay_ms": 26.5}
    return {
        "planner": "deadlines",
        "status": "feasible",
        "objective": -3.5,
        "deadlines_met": True,
        "flows": [route | (flow or {})],
        "schedule": [
            {"source": source, "target": target, "offset_slots": offset, "duration_slots": duration}
            for source, target, offset, duration in zip("abc", "bcg", offsets, durations, strict=False)
        ],
    } | changes
