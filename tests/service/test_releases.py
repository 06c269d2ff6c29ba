"""Agents and controllers of the first release, with today's."""

import subprocess

import pytest

from fairmesh_lab.lab.control import ControlPlane
from fairmesh_lab.lab.releases import FIRST_RELEASE
from tests.namespaces import mesh
from tests.service.parts import ROOT, forest

pytestmark = pytest.mark.lab

CLOCKWISE = forest("g1", a="g1", b="a", c="b")
ANTICLOCKWISE = forest("g1", c="g1", b="c", a="b")


def test_a_mixed_mesh_follows_the_old_controller_and_then_the_new_one_on_its_database(open_lab, tmp_path):
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", FIRST_RELEASE, "agent", "controller"])
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive, check=True)
    lab = open_lab(mesh("g1-a-b-c-g1"))
    control = ControlPlane(lab, report_interval_s=1)
    new = control.controller
    new.stop()
    for database in lab.internet.path("/run/controller").glob("controller.sqlite3*"):
        database.unlink()
    old_code = f"PYTHONPATH={tmp_path}/agent:{tmp_path}/controller"
    old = lab.serve("old-controller", ["env", old_code, *new.command], 8470)
    lab["b"].agent.use(FIRST_RELEASE)
    lab.start()

    def follows(plan):
        control.wait_until_reporting()
        control.apply(plan)
        control.wait_until_rolled_out(confirmed=4)
        lab.wait_for(lambda: lab.parents() == plan["parents"], "the planned parents")
        assert control.status()["reports"]["dropped"]["malformed"] == 0
        for router in lab.routers.values():
            assert router.agent.status()["controller"]["refused"]["malformed"] == 0

    follows(CLOCKWISE)
    assert "gateways" not in control.status()
    assert lab["a"].agent.status()["controller"]["heard"] is None
    assert "heard" not in lab["b"].agent.status()["controller"]

    old.stop()
    new.start()
    follows(ANTICLOCKWISE)
    assert control.client.get("plans/1")["parents"] == CLOCKWISE["parents"]
    assert [gateway["routers"] for gateway in control.status()["gateways"]] == [4]
    reachable = {each["id"]: each["routers_reachable"] for each in control.client.get("routers")}
    assert [name for name, count in reachable.items() if count is None] == ["b"]
    lab.wait_for(lambda: lab["a"].agent.status()["controller"]["heard"], "a receipt")
