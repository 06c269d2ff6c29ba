"""What routing daemons and their maps write."""

import copy
import json

import pytest

from fairmesh import InputError
from fairmesh.network.names import router_names
from tests.network import formats, samples
from tests.network.samples import capacities, imported
from tests.network.test_free_formats import RESAVINGS


def by_name(network):
    name = router_names(network)
    rates = {(name[a], name[b]): rate for (a, b), rate in capacities(network).items()}
    return rates, [name[gateway] for gateway in network.gateways]


def saved(folder, *contents):
    paths = [folder / f"file{index}" for index in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_text(content if isinstance(content, str) else json.dumps(content))
    return paths


KILN = "02:00:00:ff:fe:00:00:03"
RIGHT = {
    "olsr-dot": (
        formats.OLSR_DOT,
        {("10.0.0.1", "10.0.0.2"): 15, ("10.0.0.2", "10.0.0.1"): 10},
        ["10.0.0.1"],
    ),
    "babeld": (
        formats.BABELD_BARN + formats.BABELD_MILL,
        {("barn", "mill"): 15, ("mill", "barn"): 15, ("mill", KILN): 100},
        ["barn"],
    ),
    "aredn": (
        json.dumps({"nodeInfo": [{"data": router} for router in formats.AREDN]}, indent=1),
        {("X0X-Barn", "X0X-Mill"): 8, ("X0X-Mill", "X0X-Barn"): 11.5, ("X0X-Mill", "X0X-Kiln"): 100},
        ["X0X-Barn"],
    ),
    "nodes-graph": (json.dumps(formats.NODES_JSON | formats.GRAPH_JSON), {("barn", "mill"): 12}, ["barn"]),
    "terragraph": (
        json.dumps(formats.TERRAGRAPH),
        {("barn", "mill-n"): 1000, ("mill-n", "mill-s"): 1000},
        ["barn"],
    ),
}


@pytest.mark.parametrize("resaved", RESAVINGS.values(), ids=RESAVINGS)
@pytest.mark.parametrize("name", RIGHT)
def test_each_dump_is_read_however_it_was_saved(tmp_path, name, resaved):
    text, *right = RIGHT[name]
    network, notes = imported(tmp_path, resaved(text))
    assert by_name(network) == tuple(right)
    assert f"as {name}" in notes


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("babeld", formats.BABELD_BARN, formats.BABELD_MILL),
        ("aredn", *formats.AREDN),
        ("nodes-graph", formats.NODES_JSON, formats.GRAPH_JSON),
        (
            "nodes-graph",
            formats.GRAPH_JSON,
            {
                "version": 1,
                "nodes": {node["nodeinfo"]["node_id"]: node for node in formats.NODES_JSON["nodes"]},
            },
        ),
    ],
    ids=type,
)
def test_several_files_make_one_mesh(tmp_path, name, first, second):
    assert by_name(imported(tmp_path, first, links=saved(tmp_path, second))[0]) == RIGHT[name][1:]


def test_files_that_do_not_go_together_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"file0 \(babeld\) cannot be read together with .*\(meshviewer\)"):
        imported(tmp_path, samples.MESHVIEWER, links=saved(tmp_path, formats.BABELD_BARN))


def test_babeld_names_the_routers_whose_dumps_are_missing(tmp_path):
    network, notes = imported(tmp_path, formats.BABELD_BARN + formats.BABELD_MILL)
    assert "1 router known only by routes; add their dumps: 02:00:00:ff:fe:00:00:04" in notes
    assert str(network.links[0].medium) == "radio wlan0 to wlan1"


def test_of_a_stream_of_dot_graphs_the_last_whole_one_counts(tmp_path):
    stream = formats.OLSR_DOT.replace("2.000", "5.000") + formats.OLSR_DOT + formats.OLSR_DOT[:60]
    assert by_name(imported(tmp_path, stream)[0]) == RIGHT["olsr-dot"][1:]
    with pytest.raises(InputError, match="cut short"):
        imported(tmp_path, formats.OLSR_DOT[:90])
    with pytest.raises(InputError, match="line 5: expected an ETX"):
        imported(tmp_path, formats.OLSR_DOT.replace("3.000", "good"))


def test_a_terragraph_topology_that_is_not_running_keeps_its_links(tmp_path):
    idle = json.dumps(formats.TERRAGRAPH).replace('"is_alive": true', '"is_alive": false')
    assert len(imported(tmp_path, idle)[0].links) == 3


def test_a_terragraph_site_may_be_spelt_differently_and_an_unknown_one_is_reported(tmp_path):
    def with_site(spell):
        nodes = [node | {"site_name": spell(node["site_name"])} for node in formats.TERRAGRAPH["nodes"]]
        return imported(tmp_path, formats.TERRAGRAPH | {"nodes": nodes})

    assert with_site(str.swapcase)[0] == with_site(str)[0]
    assert "found no position for 2 sites" in with_site(lambda name: f"{name}?")[1]


def test_the_two_directions_of_graph_json_are_one_link_however_its_type_is_spelt(tmp_path):
    text = json.dumps(formats.NODES_JSON | formats.GRAPH_JSON)
    assert text.count('"wireless"') == 2
    assert imported(tmp_path, text.replace('"wireless"', '"WiFi"', 1)) == imported(tmp_path, text)


def test_radios_channels_and_parallel_links_are_kept(tmp_path):
    assert imported(tmp_path, formats.AREDN)[0].links[0].medium.channel == 175

    document = copy.deepcopy(samples.MESHVIEWER)
    document["links"][1] |= {"source_addr": "h2", "target_addr": "m2"}
    document["links"][2] |= {"source_addr": "m5", "target_addr": "h5"}
    document["links"].append({"source": "h", "target": "m", "type": "other"})
    links = imported(tmp_path, document)[0].all_arcs()["h", "m"]
    assert [(str(link.medium), link.properties.capacity_mbps) for link in links] == [
        ("no radio", 100),
        ("radio h5 to m5", 19.2),
        ("radio h2 to m2", 1.2),
    ]
    both = "from,to,type,capacity_mbps\na,b,wifi,20\na,b,cable,90\na,b,cable,80"
    assert [link.properties.capacity_mbps for link in imported(tmp_path, both)[0].links] == [20, 90]


@pytest.mark.parametrize(
    ("tqs", "next_hop", "capacity"),
    [((0, 0.5), None, 7.5), ((0.5, 0), None, 7.5), ((0, 0), "h", 30), ((0, 0), None, None)],
)
def test_a_tq_of_0_breaks_a_link_only_if_nothing_shows_it_working(tmp_path, tqs, next_hop, capacity):
    document = copy.deepcopy(samples.MESHVIEWER)
    document["nodes"][2]["gateway_nexthop"] = next_hop
    document["links"] = [
        {"source": "h", "target": "m", "type": "wifi", "source_tq": tqs[0], "target_tq": tqs[1]}
    ]
    assert capacities(imported(tmp_path, document)[0]).get(("h", "m")) == capacity


@pytest.mark.parametrize(
    ("protocol", "metric", "costs", "rates"),
    [
        ("babel", "etx", (256, 512, 65535), [30, 15]),
        ("babeld", None, (96, 512, 65535), [100, 15]),
        ("batman-adv", "TQ", (255, 127.5, 0), [30, 15]),
        ("batman-adv", "TQ", (1, 2, 4096), [30, 15]),
        ("batman-adv", "TQ", (1, 0.5, 0), [30, 15]),
        ("B.A.T.M.A.N.", None, (255, 127.5, 0), [30, 15]),
        ("batman-adv", "etx", (255, 127.5, 0), [30, 15]),
        ("OLSR", "ETX", (1024, 2048, 4194304), [30, 15]),
        ("OLSR", "ETX", (1, 2, 4096), [30, 15]),
    ],
)
def test_costs_are_read_on_their_daemons_scale(tmp_path, protocol, metric, costs, rates):
    links = [{"source": "a", "target": end, "cost": cost} for end, cost in zip("bcd", costs, strict=True)]
    graph = {"type": "NetworkGraph", "protocol": protocol, "metric": metric, "links": links}
    network, notes = imported(tmp_path, graph | {"nodes": [{"id": id_} for id_ in "abcd"]})
    assert list(capacities(network).values()) == rates
    assert network.links[0].cost < network.links[1].cost
    assert ("scale" in notes) == (costs[0] > 1)


def test_a_dropped_gateway_is_refused_with_the_reason(tmp_path):
    for name, reason in [
        ("Barn", "not in service, and --keep-inactive keeps it"),
        ("h,exit", "an exit server"),
    ]:
        with pytest.raises(InputError, match=f"was dropped: it is {reason}"):
            imported(tmp_path, samples.MESHVIEWER, gateways=[name])


def test_where_a_map_hides_its_servers_a_next_hop_that_is_no_router_marks_a_gateway(tmp_path):
    nodes = [
        {"node_id": "02aa00000001", "is_online": True, "gateway_nexthop": "02:ff:00:00:00:01"},
        {"node_id": "02aa00000002", "is_online": True, "gateway_nexthop": "02:aa:00:00:00:01"},
    ]
    assert imported(tmp_path, {"nodes": nodes, "links": []})[0].gateways == ["02aa00000001"]
