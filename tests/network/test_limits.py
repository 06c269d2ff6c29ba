"""Large and damaged files are read or refused, within bounds."""

import io
import json
import tracemalloc
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairmesh import InputError
from fairmesh.network import Network, reading
from fairmesh.planners import planner_named
from tests.network import formats
from tests.network.samples import imported

ENTITIES = '<!DOCTYPE a [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>'


def workbook_with(sheet):
    with zipfile.ZipFile(io.BytesIO(formats.workbook())) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return formats.zipped(members | {"xl/worksheets/sheet1.xml": sheet})


@pytest.mark.parametrize(
    ("complaint", "content"),
    [
        ("never expanded", ENTITIES + "<kml>&b;</kml>"),
        ("never expanded", ENTITIES + "<graphml>&b;</graphml>"),
        ("never expanded", formats.zipped({"doc.kml": ENTITIES + "<kml>&b;</kml>"})),
        ("never expanded", workbook_with(ENTITIES + "<worksheet>&b;</worksheet>")),
        ("nested deeper", "<kml>" + "<Folder>" * 10_000),
        ("nested deeper", "graph [ " + "a [ " * 10_000),
        ("nested deeper", workbook_with("<a>" * 10_000)),
        ("limit of 4,000,000 objects", '{"nodes": [' + "{}," * reading.MOST_ENTRIES),
    ],
    ids=lambda value: value[:14] if isinstance(value, str) else "zip",
)
def test_the_limits_hold_in_every_format(tmp_path, complaint, content):
    with pytest.raises(InputError, match=complaint):
        imported(tmp_path, content)


def test_an_archive_is_judged_by_its_unpacked_size(tmp_path):
    bomb = formats.zipped({"doc.kml": b" " * (reading.MOST_BYTES + 1)})
    with pytest.raises(InputError, match=r"unpacked, .* limit of 64 MiB"):
        imported(tmp_path, bomb)
    understated = bomb.replace((reading.MOST_BYTES + 1).to_bytes(4, "little"), (9).to_bytes(4, "little"))
    with pytest.raises(InputError, match="damaged"):
        imported(tmp_path, understated)


MANY = 30_000
FULL_OF_FAULTS = {
    "fairmesh": {"type": "NetworkGraph", "nodes": [{}] * MANY},
    "fairmesh, late": {"nodes": [{"id": n} for n in range(300)] + [{}] * MANY},
    "netjson": {"type": "NetworkGraph", "protocol": "olsr", "nodes": [], "links": [{}] * MANY},
    "meshviewer": {"nodes": [{"node_id": "a", "is_online": True}], "links": [{}] * MANY},
    "node-link": {"directed": False, "nodes": [{}] * MANY},
    "geojson": {"type": "FeatureCollection", "features": [{}] * MANY},
    "olsr-jsoninfo": {"topology": [{"lastHopIP": "a"}] + [{}] * MANY},
}


@pytest.mark.parametrize("name", FULL_OF_FAULTS)
def test_a_file_of_invalid_entries_is_refused_after_the_first_few(tmp_path, monkeypatch, name):
    monkeypatch.setattr(reading, "MOST_BYTES", 2**20)  # the size of the buffer for reading
    text = json.dumps(FULL_OF_FAULTS[name])
    imported(tmp_path, "id\nloads the readers")
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"\[300\]" if "late" in name else r"\[0\]") as refusal:
            imported(tmp_path, text)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert str(refusal.value).count("\n") <= 5
    # Describing an entry's fault takes over a kilobyte.
    assert peak_bytes < 400 * MANY


@pytest.mark.parametrize(("planner", "key"), [("backhaul", "clients"), ("deadlines", "flows")])
def test_a_planners_long_list_is_not_checked_to_its_end(planner, key):
    network = Network(nodes=[], properties={planner: {key: [{}] * MANY}})
    with pytest.raises(InputError, match=rf"{key}\[0\](.*\n)+and at least \d{{3}} more"):
        planner_named(planner).settings(network)


def test_a_table_is_refused_with_its_first_few_faults(tmp_path):
    with pytest.raises(InputError, match=r"line 2: (.*\n){4}line 6: demand.*\nand perhaps more$"):
        imported(tmp_path, "id,demand\n" + "a,much\n" * 1000)


_TEXTS = [formats.KML, formats.GRAPHML, formats.GML, formats.OLSR_DOT, formats.BABELD_MILL]
_TEXTS.append(
    "Name,X,Y,Coordinates,Height,Uplink\na,7.1,50.1,45.5 7.1,9,yes\nb,7.2,50.1,,3,no\n\n"
    "From,To,ETX,LQ\na,b,2,1"
)
_JUNK = ["", "nan", "1e999", "-1", "0", "9" * 400, '"', "[", "]", "<a/>", "\n", ",", "²", "°"]


@settings(max_examples=400)
@given(st.sampled_from(_TEXTS), st.floats(0, 1), st.integers(0, 12), st.sampled_from(_JUNK))
def test_damaged_text_is_read_or_refused_but_never_crashes(tmp_path_factory, text, share, length, junk):
    start = int(share * len(text))
    try:
        network, _ = imported(tmp_path_factory.getbasetemp(), text[:start] + junk + text[start + length :])
    except InputError:
        return
    assert json.dumps(network.to_document(), allow_nan=False)
