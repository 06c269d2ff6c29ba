"""Each kind of plan, from the live network through Mosquitto to the kernel and the radio hook."""

import json
import re
import socket

import pytest

from fairmesh.network import Network
from fairmesh_lab.lab import Stream, Traffic
from fairmesh_lab.lab.survey import live_forest
from tests.agent.hosts import Calls, add_lan, public_address, seen_as, serve
from tests.namespaces import mesh
from tests.service.labs import fairmesh, losing_nothing, radio_of, steer
from tests.service.parts import forest

pytestmark = pytest.mark.lab

PLACES = {"g1": (0, 0), "a": (100, 0), "b": (100, 100), "c": (200, 50), "g2": (0, 100)}


def diamond(**properties):
    nodes = {name: {"x_m": x, "y_m": y} for name, (x, y) in PLACES.items()}
    network = mesh("g1-a-c-b-g2", "a-b", nodes=nodes, backbone_mbps=20, local_mbps=1.5)
    return Network(nodes=network.nodes, links=network.links, properties=properties)


def htb_mbps(router, neighbour):
    shown = router.run(f"tc class show dev {router.interfaces[neighbour]}").stdout
    scale = {"": 1e-6, "K": 1e-3, "M": 1}
    return [int(rate) * scale[unit] for rate, unit in re.findall(r"root .*?rate (\d+)([KM]?)bit", shown)]


def packets_counted(router):
    return int(re.search(r"packets (\d+)", router.run("nft list table inet seen").stdout)[1])


def count_forwarded(router, match):
    chain = f"chain c {{ type filter hook forward priority 0; {match} counter; }}"
    router.run(["nft", f"table inet seen {{ {chain}; }}"])


def test_forest_slots_and_relays(open_lab, tmp_path):
    lab = open_lab(diamond())
    control = steer(lab)

    with losing_nothing(lab, "a", "b", "c"):
        detour = tmp_path / "detour.json"
        detour.write_text(json.dumps(forest("g1", a="g1", b="c", c="a", g2="b")))
        before = lab.parents()
        assert re.search(r"g2 +way up +its uplink +b\n", fairmesh(control, "apply", detour, "--dry-run"))
        assert lab.parents() == before
        assert "5 confirmed" in fairmesh(control, "apply", detour)
        assert lab.path("g2") == ["g2", "b", "c", "a", "g1"]

        assert "fairmesh apply 2" in fairmesh(control, "plan", "forest", "--live")
        fairmesh(control, "apply", 2)
        assert live_forest(lab).service_level == pytest.approx(control.client.get("plans/2")["objective"])

        fairmesh(control, "rollback")
        assert lab.path("g2") == ["g2", "b", "c", "a", "g1"]

    relays = control.plan("relays")
    control.apply(relays["id"])
    control.wait_until_rolled_out()
    channels = {station["id"]: station["channel"] for station in relays["plan"]["stations"]}
    assert len(channels) > 2
    for name, channel in channels.items():
        assert radio_of(lab[name])["channel"] == channel
        assert radio_of(lab[name])["role"] == ("base" if name.startswith("g") else "relay")

    slots = control.plan("slots", 3, slots=8)
    plan = slots["plan"]
    control.apply(slots["id"])
    control.wait_until_rolled_out()
    assert lab.parents() == plan["parents"]
    for name, parent in plan["parents"].items():
        radio, owned = (
            radio_of(lab[name]),
            [i for i, senders in enumerate(plan["schedule"]) if name in senders],
        )
        assert [w["first_slot"] + i for w in radio["send"] for i in range(w["slots"])] == owned
        assert radio["power_fraction"] == plan["power_fraction"][name]
        assert radio["channel"] == channels.get(name, radio["channel"]) is not None
        lab.wait_for(lambda name=name, parent=parent: htb_mbps(lab[name], parent), "the queue")
        assert htb_mbps(lab[name], parent) == [pytest.approx(20 * len(owned) / 8)]

    (allowed_mbps,) = htb_mbps(lab["c"], plan["parents"]["c"])
    with Traffic(lab, {"c": 2 * allowed_mbps}, "udp") as traffic:
        assert traffic.measure(2)["c"].up < 0.6

    fairmesh(control, "rollback", "--all")
    assert not htb_mbps(lab["c"], plan["parents"]["c"])
    assert radio_of(lab["c"])["frame_slots"] is radio_of(lab["c"])["channel"] is None


def test_backhaul_waits_for_its_uplink_and_pins_what_is_no_tree(open_lab):
    lab = open_lab(diamond())
    serve(lab.internet)
    control = steer(lab)
    routes = {"g1": ["g1"], "g2": ["g2"], "a": ["a", "g1"], "b": ["b", "g2"], "c": ["c", "a", "b", "g2"]}
    backhauls = [{"id": gateway, "config": "existing"} for gateway in ("g1", "g2")]
    plan = {"planner": "backhaul", "status": "feasible", "backhauls": backhauls, "routes": routes}
    lab.faults.cut_uplink("g2", "down")
    lab.wait_for(lambda: control.status()["mesh"]["gateway"] == 1, "the controller to miss the uplink")

    assert control.apply(plan)["work"] == ["give g2 a working uplink; 1 router will use it"]
    lab.wait_for(lambda: control.status()["rollout"]["routers"]["waiting"] == 2, "g2 and b to wait")
    lab.wait_until_online()

    lab.faults.restore_uplink("g2")
    lab.wait_for(lambda: control.status()["rollout"]["routers"]["confirmed"] == 5, "everyone to confirm")
    lab.wait_for(lambda: not control.status()["rollout"]["off_plan"], "the pinned path to work")
    assert lab.parents() == {"a": "g1", "b": "g2", "c": "a"}
    # The shortest way to g2 does not pass a.
    count_forwarded(lab["a"], "udp dport 6700")
    for family in (4, 6):
        before = packets_counted(lab["a"])
        with Stream(lab["c"], family) as stream:
            stream.wait_until_flowing()
        assert packets_counted(lab["a"]) >= before + 5

    # The path breaks at a router whose own way up leads to another gateway.
    with Calls(lab, lab["c"]) as calls:
        assert calls.gateways() == {"g2"}
        lab.faults.cut_link("a", "b", "silent")
        notes = lab.wait_for(lambda: lab["c"].agent.status()["controller"]["notes"], "c to miss its beats")
        assert calls.gateways() == {"g2"}
    assert any("the forest serves" in note for note in notes)


def test_connections_keep_their_gateway_through_plans_and_roll_backs(open_lab):
    lab = open_lab(mesh("g1-c-a-b-g2"))
    serve(lab.internet)
    router, client = lab["c"], add_lan(lab["c"])
    control = steer(lab)
    routes = {"g1": ["g1"], "g2": ["g2"], "a": ["a", "c", "g1"], "b": ["b", "g2"], "c": ["c", "a", "b", "g2"]}
    backhauls = [{"id": gateway, "config": "existing"} for gateway in ("g1", "g2")]
    pinning = {"planner": "backhaul", "status": "feasible", "backhauls": backhauls, "routes": routes}

    def new_connections_take(gateway):
        lab.wait_for(lambda: seen_as(client) == public_address(lab, gateway), f"{gateway} to be taken")

    def apply(plan, gateway):
        control.apply(plan)
        control.wait_until_rolled_out()
        lab.wait_for(lambda: not control.status()["rollout"]["off_plan"], "the plan to hold")
        new_connections_take(gateway)

    towards_g1 = forest("g1", c="g1", a="c", b="a", g2="b")
    apply(towards_g1, "g1")
    with Calls(lab, router, client) as earlier:
        for plan in (forest("g2", g1="c", c="a", a="b", b="g2"), pinning):
            apply(plan, "g2")
            with Calls(lab, router, client) as later:
                assert (earlier.gateways(), later.gateways()) == ({"g1"}, {"g2"})
                fairmesh(control, "rollback")
                new_connections_take("g1")
                assert (earlier.gateways(), later.gateways()) == ({"g1"}, {"g2"})


def test_deadlines_pins_and_shapes_and_half_a_plan_makes_no_loop(open_lab):
    flows = [
        {"id": "camera", "source": "c", "rate_mbps": 1},
        {"id": "bell", "source": "a", "target": "b", "rate_mbps": 0.1},
    ]
    lab = open_lab(diamond(deadlines={"slots": 20, "flows": flows}))
    control = steer(lab)

    made = control.plan("deadlines", 5)
    control.apply(made["id"])
    assert not control.wait_until_rolled_out()["off_plan"]
    for window in made["plan"]["schedule"]:
        source, target, slots = window["source"], window["target"], window["duration_slots"]
        assert htb_mbps(lab[source], target) == [pytest.approx(slots)]
        sent = {"neighbour": target, "first_slot": window["offset_slots"], "slots": slots}
        assert sent in radio_of(lab[source])["send"]

    winding = {"id": "camera", "path": ["c", "a", "b", "g2"], "quota_slots": [1, 1, 1], "delay_ms": 1}
    control.apply({"planner": "deadlines", "status": "feasible", "flows": [winding]})
    assert not control.wait_until_rolled_out()["off_plan"]
    count_forwarded(lab["a"], "udp dport 9")
    control.controller.stop()
    # Now b forgets the plan and sends to a, which is pinned to b.
    lab["b"].agent.stop()
    lab["b"].agent.configure(forbid_gateways=["g2"], controller=None)
    lab["b"].agent.start()
    for name in "ac":  # c could otherwise tunnel to g2, past the pins
        lab[name].agent.reload(forbid_gateways=["g2"])
    lab.faults.cut_link("c", "b", "carrier")
    lab.wait_for(lambda: lab.parents() == {"a": "g1", "b": "a", "c": "a"}, "b and c to go through a")
    lab.wait_for(lambda: not lab["a"].agent.status()["controller"]["notes"], "a to pin again")

    sink = lab.internet.socket()
    sink.bind(("192.0.2.1", 9))
    sink.settimeout(30)
    before = packets_counted(lab["a"])
    source = lab["c"].client_socket()
    source.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 59)  # as the entry would leave it
    source.sendto(b"once round", ("192.0.2.1", 9))
    assert sink.recv(64) == b"once round"
    assert packets_counted(lab["a"]) - before == 2
