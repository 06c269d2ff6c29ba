import sys
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import pytest

from fairmesh.network import load_network
from fairmesh.service.client import Client
from fairmesh_lab.bench.controller.crowd import LOOPBACK, free_port, running
from fairmesh_lab.lab.waiting import wait_for
from tests.manual.reader import Reader
from tests.manual.values import HAMLET
from tests.service.parts import CONTROL_KEY, paper_routers, require, secure_mosquitto
from tests.service.site import report


@pytest.fixture
def reader(tmp_path, request, monkeypatch):
    return Reader(tmp_path, request, monkeypatch)


@pytest.fixture(scope="session")
def controller(tmp_path_factory):
    """On the loopback, with a report from each router of the hamlet."""
    require("mosquitto")
    folder = tmp_path_factory.mktemp("controller")
    (folder / "control.key").write_text(CONTROL_KEY.hex())
    (network := folder / "hamlet.csv").write_text(HAMLET)
    routers = paper_routers(load_network(network), {"mill": "station", "school": "mill"})
    with ExitStack() as stack:
        mqtt_port = free_port()
        stack.enter_context(running(secure_mosquitto(folder, LOOPBACK, mqtt_port, *routers), mqtt_port))
        variables, port = (folder / "broker/controller.env").read_text().split(), free_port()
        command = ["env", *variables, sys.executable, "-m", "fairmesh", "controller", f"--network={network}"]
        stack.enter_context(running([*command, f"--listen={LOOPBACK}:{port}"], port))
        site = SimpleNamespace(folder=folder, routers=routers, client=Client(f"{LOOPBACK}:{port}", None))
        for name, router in routers.items():
            router.base = replace(router.base, interval_s=600.0)
            report(site, name)
        wait_for(lambda: site.client.get("status")["mesh"]["routers"] == len(routers), "the reports")
        yield site
