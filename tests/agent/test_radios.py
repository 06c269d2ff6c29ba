"""What the agent makes of a Wi-Fi driver's answers. `tests/vm` asks a real one."""

import pytest
from pyroute2.netlink.nl80211 import nl80211cmd

from fairmesh_agent import radios
from fairmesh_agent.linux import nl80211
from fairmesh_agent.linux.host import Host, Link
from fairmesh_agent.linux.netlink import encode
from fairmesh_agent.linux.nl80211 import Radio, Station, Survey
from fairmesh_agent.protocol.base.settings import Rate

WLAN, CABLE, BRIDGE = Link("wlan0", 1, master_index=3), Link("eth0", 2, master_index=3), Link("br0", 3)


class Driver:
    def __init__(self, monkeypatch):
        self.radio, self.stations, self.survey = Radio("phy0", "36"), {}, None
        monkeypatch.setattr(nl80211, "read_radio", lambda index: self.radio if index == WLAN.index else None)
        monkeypatch.setattr(nl80211, "read_stations", lambda index: self.stations)
        monkeypatch.setattr(nl80211, "read_survey", lambda index, channel: self.survey)
        monkeypatch.setattr(radios.capacity, "port_speed_mbps", lambda name: 1000.0)


@pytest.fixture
def driver(monkeypatch):
    return Driver(monkeypatch)


def test_stations_are_read_as_pyroute2_writes_them():
    def bitrate(tenths):
        return {"attrs": [["NL80211_RATE_INFO_BITRATE32", tenths]]}

    def station(number, **info):
        fields = {"attrs": [[f"NL80211_STA_INFO_{name}", value] for name, value in info.items()]}
        body = encode(
            nl80211cmd, {"NL80211_ATTR_MAC": f"02:00:00:00:00:0{number}", "NL80211_ATTR_STA_INFO": fields}
        )
        return body[nl80211.GENERIC_HEADER.size :]

    replies = [
        station(1, EXPECTED_THROUGHPUT=41_500, TX_BITRATE=bitrate(1300), RX_BITRATE=bitrate(650)),
        station(2, INACTIVE_TIME=5),
    ]
    assert nl80211.parse_stations(replies) == {
        bytes.fromhex("020000000001"): (41.5, 130, 65),
        bytes.fromhex("020000000002"): (0, 0, 0),
    }


@pytest.mark.parametrize(
    ("frequency_mhz", "channel"),
    [(2412, "1"), (2472, "13"), (2484, "14"), (5180, "36"), (5825, "165"), (5955, "5955"), (0, None)],
)
def test_a_channel_has_its_usual_number_and_no_two_bands_share_one(frequency_mhz, channel):
    assert nl80211.channel_at(frequency_mhz) == channel


def test_only_expected_throughput_allows_for_loss_and_rates_are_smoothed(driver):
    driver.stations = {b"a": Station(40, 130, 0), b"b": Station(0, 130, 0), b"c": Station(0, 6, 54)}
    watched = radios.Radios([WLAN])

    rates = watched.rates([b"a", b"b", b"c", b"gone"], {})
    assert rates == {b"a": Rate(40, allows_for_loss=True), b"b": Rate(65), b"c": Rate(3)}
    driver.stations[b"a"] = Station(20, 130, 0)
    assert watched.rates([b"a"], {})[b"a"].mbps == 34


def test_a_driver_that_always_says_6_mbps_is_not_believed_until_it_says_something_else(driver):
    driver.stations = {b"a": Station(0, 6, 300), b"b": Station(0, 6, 6)}
    watched = radios.Radios([WLAN])
    assert watched.rates([b"a", b"b"], {}) == {b"a": Rate(150)}

    driver.stations[b"a"] = Station(0, 300, 300)
    assert watched.rates([b"b"], {}) == {b"b": Rate(3)}


def test_a_bridge_is_rated_by_the_port_that_each_neighbour_is_on(driver):
    driver.stations = {b"radio": Station(30, 0, 0)}
    vlan = Link("br0.7", 4, lower_index=BRIDGE.index)
    host = Host({link.name: link for link in (WLAN, CABLE, BRIDGE, vlan, Link("eth1", 5))}, [])
    assert host.stack(vlan) == [vlan, BRIDGE, WLAN, CABLE]
    watched = radios.Radios(host.stack(vlan))

    ports = {b"radio": WLAN.index, b"behind": WLAN.index, b"wired": CABLE.index}
    rates = watched.rates([*ports, b"unseen"], ports)
    assert {mac: rate.mbps for mac, rate in rates.items()} == {
        b"radio": 30, b"behind": 30, b"unseen": 30, b"wired": 1000,
    }  # fmt: skip
    assert watched.only == ("phy0", "36")
    assert not radios.Radios([BRIDGE, CABLE])


def test_busy_time_is_the_share_since_the_last_look_on_the_same_channel(driver):
    watched = radios.Radios([WLAN])

    def share(*counters):
        driver.survey = Survey(*counters)
        return watched.busy_share()

    assert [share(1000, 900), share(6000, 2900), share(100, 50), share(200, 60)] == [None, 0.4, None, 0.1]
    driver.radio = Radio("phy0", "40")
    assert watched.has_retuned()
    assert share(9000, 60) is None
    assert not watched.has_retuned()
