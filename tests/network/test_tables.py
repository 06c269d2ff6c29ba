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


@pytest.mark.parametrize(
    "table",
    [
        "Site Name,Lat,Long\nBarn,45.51,-30.25",
        "Node name;Latitude (°N);GPS Longitude;Altitude\nBarn;45,51;-30,25;310",
        "Standort,Breitengrad,Längengrad\nBarn,45.51 N,30.25 W",
        "Tower,lat,lng\nBarn,45°30'36″N,30° 15' W",
        'Name,Coordinates\nBarn,"45.51, -30.25"',
        'Name,Location\nBarn,"45.51,-30.25"',
        "Callsign,Latitude (N),Longitude (W)\nBarn,45.51,30.25",
        "name,location.lat,location.lng\nBarn,45.51,-30.25",
        "Name,POINT_X,POINT_Y\nBarn,-30.25,45.51",
        "WKT,name\nPOINT (-30.25 45.51),Barn",
        "X,Y,Name\n-30.25,45.51,Barn",
        "longitude\tlatitude\tMAC\tcomment\n-30.25\t45.51\tnone\tBarn",
        "name,lat,lon,gateway,gateway_2,uplink,uplink_isp,noise,tx_power_dbm,Height\nBarn,45.51,-30.25,10.0.0.1,x,DSL,x,-95,20,310",
    ],
)
def test_a_site_as_people_list_it(tmp_path, table):
    (barn,) = imported(tmp_path, table)[0].nodes
    assert barn.id == "Barn"
    assert barn.properties.model_dump(exclude_unset=True) == {
        "location": pytest.approx({"lat": 45.51, "lng": -30.25})
    }


@pytest.mark.parametrize(
    "ends",
    [
        "Site A,Site B",
        "Node 1,Node 2",
        "From Site,To Site",
        "A End,Z End",
        "tx_site,rx_site",
        "sourceId,targetId",
        "A,B",
        "Router,Neighbour",
        "Parent,Child",
        "Local,Remote",
    ],
)
def test_a_links_ends_as_people_head_them(tmp_path, ends):
    network, _ = imported(tmp_path, f"{ends},Speed\nTower,Site C,1 Gbps\nNode 3,Node 1,n/a")
    assert capacities(network) == {("Tower", "Site C"): 1000, ("Node 3", "Node 1"): None}


@pytest.mark.parametrize("position", ["n/a,n/a", "0,0", "0.0,0.0", "?,?", "#N/A,#N/A", "NaN,NaN", ","])
@pytest.mark.parametrize("headings", ["lat,lon", "Y,X"])
def test_no_position_is_no_position(tmp_path, headings, position):
    network, _ = imported(tmp_path, f"name,{headings}\nBarn,45.51,-30.25\nMill,{position}")
    assert [(at.location and at.location.lat, at.x_m) for at in network.nodes_by_id().values()] == [
        (45.51, None),
        (None, None),
    ]


def test_x_and_y_are_metres_unless_they_can_only_be_degrees(tmp_path):
    for rows in ("a,0,0\nb,10,5", "a,0.5,0\nb,60.5,40", "a,500.5,20\nb,501.5,21"):
        network, notes = imported(tmp_path, f"id,x,y\n{rows}")
        assert all(at.x_m is not None for at in network.nodes_by_id().values())
        assert "assumed that x and y are metres" in notes
    turned = imported(tmp_path, "id,x,y\na,-33.9,151.2")[0].nodes[0].properties.location
    assert (turned.lat, turned.lng) == (-33.9, 151.2)


def test_degrees_that_are_called_metres_are_pointed_out(tmp_path):
    assert "are degrees" in imported(tmp_path, "id,x_m,y_m\na,-30,45.5\nb,-30,45.53")[1]
    assert "degrees" not in imported(tmp_path, "id,x_m,y_m\na,-30,45.5\nb,-30,55.5")[1]


@pytest.mark.parametrize(("heading", "mbps"), [("Capacity (Mb/s)", 8), ("Rate [Gb/s]", 8000), ("Mbps", 8)])
def test_a_rate_in_bits_is_read_however_its_unit_is_written(tmp_path, heading, mbps):
    assert capacities(imported(tmp_path, f"from,to,{heading}\na,b,8")[0]) == {("a", "b"): mbps}


def test_links_may_name_a_site_by_its_label_and_a_pop_is_a_gateway(tmp_path):
    table = "Site ID,Site Name,Type,Mast height (ft)\n1,Barn,POP,100\n2,Mill,DN,\n\nSite A,Site B\nbarn,Mill"
    network, _ = imported(tmp_path, table)
    assert (network.gateways, list(capacities(network))) == (["1"], [("1", "2")])
    assert network.nodes[0].properties.mast_m == pytest.approx(30.48)


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ("name,lattitude,longitude\na,45,7", "unknown column 'lattitude' .did you mean 'lat'"),
        ("name,lat,East-West\na,45,7", "'lat' is half a position"),
        ("name,lat,lon\na,145,7", r"line 2 \('a'\): lat: .* 90"),
        ("name,lat,lon\na,45 W,7 N", "line 2: lat: expected degrees N or S"),
        ("a,b\nb,c", "not one that fairmesh reads"),
        ("from,to,Capacity (MB/s)\na,b,1", "unknown column"),
        ("name,X,Y\na,45.5,", "line 2 .*needs both"),
        ("from,to,rate,speed\na,b,1,2", "'rate' and 'speed' both give capacity_mbps"),
    ],
)
def test_a_doubtful_column_is_not_guessed_at(tmp_path, table, complaint):
    with pytest.raises(InputError, match=complaint):
        imported(tmp_path, table)
