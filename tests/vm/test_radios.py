"""The agent on mac80211, through three simulated radios:  library ))) tower ))) school"""

import re

import pytest

pytestmark = [pytest.mark.vm, pytest.mark.timeout(1800)]

MBIT_PER_IW_UNIT = 1.024
SCHOOL_HEARS = "/sys/kernel/debug/ieee80211/phy2/hwsim/group"


def neighbours(guest, router):
    return {neighbour["node_id"]: neighbour for neighbour in guest.status(router)["neighbours"]}


def rejoin(guest, mode, frequency_mhz=2412):
    for command in ("leave", f"join village freq {frequency_mhz} {mode} mesh_fwding=0"):
        guest.run(f"for n in library tower school; do ip netns exec $n iw dev mesh0 mesh {command}; done")


def test_the_tower_relays_on_its_one_radio(guest):
    school, tower = guest.status("school"), guest.status("tower")
    assert (school["parent"], school["gateway"], school["hops"]) == ("tower", "library", 2)
    assert {(each["interface"], each["radio"]) for each in tower["neighbours"]} == {("mesh0", "phy1")}
    assert tower["routes"] == {"10.99.0.3/32": "school", "fd99::3/128": "school"}


def test_the_channel_comes_from_the_driver_and_is_followed_when_it_changes(guest):
    def channels():
        return {
            each["channel"] for router in ("tower", "school") for each in neighbours(guest, router).values()
        }

    assert channels() == {"1"}
    try:
        rejoin(guest, "HT20", frequency_mhz=2437)
        guest.wait_for(lambda: channels() == {"6"}, "the new channel")
    finally:
        rejoin(guest, "HT20")


def test_both_of_the_towers_links_take_its_airtime(guest):
    def is_shared():
        school, tower = guest.status("school"), guest.status("tower")
        capacities = {each["node_id"]: each["capacity_mbps"] for each in tower["neighbours"]}
        airtime = tower["load_mbps"] / capacities["library"] + school["load_mbps"] / capacities["school"]
        return school["path_utilisation"] == pytest.approx(airtime, rel=0.1)

    guest.wait_for(is_shared, "the busiest resource on the school's path to be the tower's radio")


def test_capacity_follows_the_drivers_estimate(guest):
    def agreed_mbps():
        guest.attempt("ip netns exec school ping -q -A -c20 -w5 192.0.2.1")  # Rate control needs frames.
        _, station = guest.attempt("ip netns exec tower iw dev mesh0 station get 02:00:00:00:02:00")
        estimate = re.search(r"expected throughput:\s*([\d.]+)", station)
        agent_mbps = neighbours(guest, "tower").get("school", {}).get("capacity_mbps")
        agree = estimate and agent_mbps == pytest.approx(float(estimate[1]) * MBIT_PER_IW_UNIT, rel=0.05)
        return agent_mbps if agree else 0

    guest.wait_for(lambda: agreed_mbps() > 30, "the rate of an 802.11n link")
    try:
        rejoin(guest, "NOHT")
        guest.wait_for(lambda: 0 < agreed_mbps() < 30, "the rate of an 802.11g link")
    finally:
        rejoin(guest, "HT20")


def test_the_drivers_busy_time_is_read(guest):
    """The simulated driver counts it only for channels that it has scanned, and always says an eighth."""
    guest.run("ip netns exec school iw dev mesh0 scan freq 2412 2437 >/dev/null")
    listed = guest.run("ip netns exec school iw dev mesh0 survey dump").partition("2437")[2]
    code = "import socket; from fairmesh_agent import imports; imports.open_pyroute2_lightly()"
    code += "; from fairmesh_agent.linux import nl80211 as n"
    code += "; print(*n.read_survey(socket.if_nametoindex('mesh0'), '6'))"

    read = guest.run(f'PYTHONPATH=/usr/lib/fairmesh ip netns exec school python3 -c "{code}"').split()

    assert read == re.findall(r"(?:active|busy) time:\s*(\d+) ms", listed)[:2]


def test_a_bridge_with_a_radio_inside_is_not_rated_by_its_cable(guest):
    def interface():
        return next((each for each in guest.status("school")["interfaces"] if each["state"] == "up"), {})

    def run_agent_on(name):
        guest.run(f"sed -i 's/^name = .*/name = \"{name}\"/' /etc/fairmesh/school.toml")
        guest.run("systemctl restart agent-in@school")
        guest.wait_for(lambda: interface().get("name") == name, f"the agent to use {name}")

    try:
        guest.run("ip -n school link add br0 up type bridge mcast_snooping 0")
        guest.run(
            "ip -n school link add cable up master br0 type veth peer name far; ip -n school link set far up"
        )
        guest.run("ip -n school link set mesh0 master br0")
        run_agent_on("br0")
        guest.wait_until_online("school")
        assert [interface()[key] for key in ("capacity_source", "radio", "channel")] == ["radio", "phy2", "1"]
        assert 1 < neighbours(guest, "school")["tower"]["capacity_mbps"] < 100
    finally:
        guest.run("ip -n school link delete br0; ip -n school link delete cable")
        run_agent_on("mesh0")


def test_a_router_that_fades_out_of_range_finds_another_parent(guest):
    """Its carrier stays, so only the protocol can notice."""
    try:
        guest.run("echo 5 >/sys/kernel/debug/ieee80211/phy0/hwsim/group")
        guest.run(f"echo 4 >{SCHOOL_HEARS}")
        guest.wait_for(lambda: guest.status("school")["parent"] == "library", "the school to move")
        guest.wait_until_online("school")
    finally:
        guest.run(f"echo 2 >{SCHOOL_HEARS}")
    guest.wait_for(lambda: guest.status("school")["parent"] == "tower", "the school to move back")
