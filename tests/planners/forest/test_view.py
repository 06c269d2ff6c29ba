from fairmesh.planners.forest import plan_forest
from fairmesh.report.views.forest import describe
from tests.planners.forest.meshes import mesh


def test_the_view_names_the_bottleneck_by_label_and_marks_it_on_the_map():
    network = mesh({"a-g": 1, "b-a": 8, "x-y": 1})
    nodes = [
        node.model_copy(update={"label": "school" if node.id == "a" else "twin"}) for node in network.nodes
    ]
    network = network.model_copy(update={"nodes": nodes})
    view = describe(network, plan_forest(network))

    assert view.headline == (
        "No gateway can be reached by 2 of 5 routers. "
        "Without them: the mesh can carry only 50% of its demand."
    )
    assert dict(view.facts)["Bottlenecks"] == "link school → twin (g)"
    assert [(link.source, link.utilisation) for link in view.links if link.bottleneck] == [("a", 2)]
    assert view.nodes["x"].role == "unreachable"


def test_a_new_gateway_is_told_from_a_built_one():
    network = mesh({"a-g": 1, "b-a": 8})
    roles = [node.role for node in describe(network, plan_forest(network, budget=1)).nodes.values()]
    assert sorted(roles) == ["gateway", "new gateway", "router"]


def test_without_a_valid_forest_the_closest_is_shown():
    network = mesh({"a-g": 9, "b-g": 9}, {"a": {"demand_mbps": 5}})
    view = describe(network, plan_forest(network, objective="flow"))
    assert "closest" in view.headline
    assert [bar.value for bar in view.charts[1].bars] == [5, 1]
