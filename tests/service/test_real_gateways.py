"""What real agents tell the controller of mesh routes and gateways, wherever it sits."""

import pytest

from fairmesh.network import Network
from fairmesh_lab.lab import Traffic
from fairmesh_lab.lab.control import ControlPlane
from tests.agent.hosts import public_address
from tests.namespaces import mesh
from tests.service.parts import forest

pytestmark = pytest.mark.lab


def test_a_controller_inside_the_mesh_sees_a_backup_take_over_and_outlives_every_uplink(open_lab):
    lab = open_lab(mesh("g1-a-b-g2"))
    lab["g2"].agent.configure(gateway={"backup": True})
    control = ControlPlane(lab, at="b", report_interval_s=1)
    lab.start()

    def wait_until(what, holds):
        def look():
            status = control.status()
            return status and holds(status["mesh"], {each["id"]: each for each in status["gateways"]})

        lab.wait_for(look, what, timeout_s=90, every_s=0.25)

    def wait_for_states(**wanted):
        wait_until(str(wanted), lambda _, of: {id_: of[id_]["state"] for id_ in of} == wanted)

    wait_until("all to reach all", lambda whole, _: (whole["routers"], whole["reach"]) == (4, 1))
    wait_for_states(g1="serving", g2="standby")
    assert Network(**control.client.get("network")).gateways == ["g1"]

    with Traffic(lab, {"b": 0.4}):
        wait_until("the traffic", lambda _, of: of["g1"]["traffic_mbps"] == pytest.approx(0.8, rel=0.3))
        wait_until("its connection", lambda _, of: of["g1"]["connections"] and not of["g2"]["connections"])

    lab.faults.cut_uplink("g1", "down")
    wait_for_states(g2="backup")
    assert Network(**control.client.get("network")).gateways == ["g2"]

    lab.faults.cut_uplink("g2", "down")
    wait_until(
        "all to report without an uplink",
        lambda whole, _: (whole["detached"], whole["uplinks"], whole["reach"]) == (4, 0, 1),
    )


def test_a_plan_is_confirmed_through_its_own_gateway_and_not_through_a_tunnel_to_another(open_lab):
    lab = open_lab(mesh("g1-a-b-g2", "b-g1", links={"b-g1": {"capacity_mbps": 1}}))
    control = ControlPlane(lab, report_interval_s=1)
    for name in "ab":
        lab.faults.cut_link("g1", name, "carrier")
    lab["b"].agent.configure(pin_gateway="g2")
    lab.start()
    control.wait_until_reporting()

    def connections_by_g1():
        listed = lab.internet.run("ss -Htn state established sport = :1883").stdout
        return listed.count(f"{public_address(lab, 'g1', 4)}:")

    def wait_until(what, holds):
        lab.wait_for(lambda: holds(control.client.get("routers/a")), what, every_s=0.25)

    wait_until("a to report through g2", lambda a: a["gateway"] == "g2" and connections_by_g1() == 1)
    for name in "ab":
        lab.faults.restore_link("g1", name)
    assert control.wait_until_links_are_known()
    # Its next connection to the broker sticks to g2, through a tunnel.
    lab.faults.cut_link("a", "b", "carrier")
    wait_until("the forest to lead to g1", lambda a: a["gateway"] == "g1")

    control.apply(forest("g1 g2", a="g1", b="g2"))
    control.wait_until_rolled_out(confirmed=4)
    assert connections_by_g1() == 2
