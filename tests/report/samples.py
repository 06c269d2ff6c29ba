"""A view that has one of everything, with the same name in every place where a name can stand."""

from fairmesh import Network, Plan
from fairmesh.report.view import Bar, BarChart, MapLink, MapNode, Table, Timeline, View, Window

HOSTILE = '=1+1;@x</title></script><img src=x onerror="document.title=0">[bold]\x1b[2J\u202e'


def everything_named(name):
    network = Network(
        label=name,
        nodes=[
            {"id": name, "properties": {"x_m": 0, "y_m": 0, "gateway": True}},
            {"id": "mill", "properties": {"x_m": 900, "y_m": 300, "demand_mbps": 9}},
            {"id": "barn", "properties": {"x_m": 500, "y_m": -200}},
        ],
        links=[{"source": "mill", "target": name}, {"source": "mill", "target": "barn"}],
    )
    view = View(
        headline=name,
        objective_name="service level",
        facts=[("best", name)],
        tables=[Table(name, [name, "margin"], [[name, "-1.5"]])],
        charts=[BarChart(name, "Mbit/s", [Bar(name, 12, 10, name)])],
        nodes={name: MapNode("gateway", name, name), "mill": MapNode(group=name, note="two hops")},
        links=[MapLink("mill", name, 0.9, bottleneck=True, note=name)],
        timeline=Timeline(name, 8, [Window(name, 2, 3, name, name)]),
    )
    history = [(0.1, 1.0, None), (0.5, 1.0, 900.0), (1.0, 2.0, 2.5)]
    plan = Plan(status="feasible", method="auto", objective=2, bound=2.5, warnings=[name], history=history)
    return network, view, plan
