import unicodedata

import pytest

from fairmesh import InputError, load_network
from tests.data import ROOT
from tests.network.samples import capacities, imported

CLEAN = """id,demand_mbps,gateway,uplink_mbps
café,1.5,yes,1200
7,0.25,no,

source,target,capacity_mbps,loss
café,7,24.5,0.1
"""

AS_PEOPLE_SAVE_IT = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"').replace("24.5", '"24,5"'),
    "titles and totals": "sep=,\nOur mesh, 2024\n\n" + CLEAN.replace("\n\n", "\nTotal,1.75,,\n\nLinks\n"),
    "spoken headings": CLEAN.replace("id,demand_mbps", "Router, Demand (Mbit/s) ").replace(
        "source,target", "FROM,To"
    ),
    "other units": CLEAN.replace("capacity_mbps,loss", "Rate kbit/s,Loss %").replace("24.5,0.1", "24500,10"),
    "per cent": CLEAN.replace("0.1", "10 %"),
    "letter case and numeric ids": CLEAN.replace("café,7", "CAFÉ,7.0").replace("yes", "TRUE"),
    "a repeated row": CLEAN.replace("7,0.25,no,\n", "7,0.25,no,\n" * 2),
}


@pytest.mark.parametrize("content", AS_PEOPLE_SAVE_IT.values(), ids=AS_PEOPLE_SAVE_IT)
def test_tables_as_people_save_them_give_the_same_network(tmp_path, content):
    network, _ = imported(tmp_path, content)
    assert [
        (id_, at.demand_mbps, at.gateway, at.uplink_mbps) for id_, at in network.nodes_by_id().items()
    ] == [
        ("café", 1.5, True, 1200),
        ("7", 0.25, False, None),
    ]
    assert capacities(network) == {("café", "7"): 24.5}
    assert network.links[0].properties.loss == 0.1


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (CLEAN.encode("cp1252"), "line 2: the byte 0xe9 .* --encoding cp1252"),
        (CLEAN.replace("café,7", "cafe,7"), r"line 6: unknown node 'cafe' \(did you mean 'café'"),
        (CLEAN.replace("1.5", "-1.5"), r"line 2 \('café'\): demand_mbps: .* not -1.5"),
        (CLEAN.replace("24.5", "NaN"), "line 6: capacity_mbps: expected a number, not 'NaN'"),
        (CLEAN.replace("24.5", "24,5"), "line 6: more cells than the header has columns"),
        (CLEAN.replace("yes", "maybe"), "line 2: gateway: expected yes or no"),
        (CLEAN.replace("capacity", "capacty"), "line 5: unknown column 'capacty_mbps'"),
        (CLEAN.replace("capacity_mbps", "capacity MB/s"), "did you mean 'capacity_mbps'"),
        (CLEAN.replace("7,0.25", "café,0.25"), "line 3: the id 'café' is used twice"),
        (CLEAN.replace("7,0.25", '"7,0.25'), "line 3: a quotation mark is not closed"),
        ("source;target;capacity_mbps\na;b;1.200", "line 2: .*'1.200' could be 1200 .* --decimal"),
        ("source,target\n", "no router"),
    ],
)
def test_a_bad_table_is_refused_with_its_line_and_cause(tmp_path, content, complaint):
    with pytest.raises(InputError, match=complaint):
        imported(tmp_path, content)


def test_flags_settle_what_is_ambiguous(tmp_path):
    assert imported(tmp_path, CLEAN.encode("cp1252"), encoding="cp1252")[0].gateways == ["café"]
    table = "source;target;capacity_mbps\na;b;1.200"
    assert capacities(imported(tmp_path, table, decimal="comma")[0]) == {("a", "b"): 1200}
    assert capacities(imported(tmp_path, table, decimal="point")[0]) == {("a", "b"): 1.2}


def test_links_alone_name_their_routers_and_each_direction_keeps_its_rate(tmp_path):
    network, notes = imported(tmp_path, "from,to,rate,owner\na,b,5,Ann\nb,a,9,\na,b,7,\nb,c,,")
    assert capacities(network) == {("a", "b"): 7, ("b", "a"): 9, ("b", "c"): None}
    for told in (
        "1 column of mesh: owner",
        "assumed Mbit/s for rate",
        "best of several",
        "unlimited capacity",
    ):
        assert told in notes


def test_the_example_tables_are_the_example_network_in_either_order():
    nodes, links = (ROOT / "examples" / f"village-{name}.csv" for name in ("nodes", "links"))
    village = load_network(ROOT / "examples" / "village.json")
    for network in (load_network(nodes, links=links), load_network(links, links=nodes)):
        assert (network.nodes, network.links) == (village.nodes, village.links)
