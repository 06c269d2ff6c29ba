"""The real controller on the loopback, behind the Mosquitto of `setup-broker`, with routers on paper."""

import asyncio
import sys
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import pytest

from fairmesh.service.client import Client
from fairmesh_agent.control import broker
from fairmesh_agent.control.messages import Exit
from fairmesh_agent.control.wire import Topics
from fairmesh_lab.bench.controller.crowd import LOOPBACK, free_port, running
from fairmesh_lab.lab.waiting import wait_for
from tests.namespaces import mesh
from tests.service.parts import (
    CONTROL_KEY,
    access_of,
    paper_routers,
    require,
    secure_mosquitto,
)

TOPICS = Topics("fairmesh")
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    require("mosquitto")
    folder = tmp_path_factory.mktemp("site")
    routers = paper_routers(
        mesh("g1-a-c-b-g2", links={"g1-a": {"capacity_mbps": 4}}), {"a": "g1", "b": "g2", "c": "a"}
    )
    for router in routers.values():
        router.base = replace(
            router.base, interval_s=600.0, path_utilisation=0.5, bound=2.5, load_mbps=3.0, reason=MARKUP
        )
        news = {"keeps_connections": True, "mesh_routes_count": 8, "routers_reachable": 4}
        router.base = replace(router.base, **news, exits=(Exit(router.base.gateway, 1.0, 2, 0.5),))
    routers["c"].base = replace(routers["c"].base, exits=(Exit("g1", 0.25, 2, 0.5), Exit("g2", 0.75, 7, 6.0)))
    with ExitStack() as stack:
        (folder / "control.key").write_text(CONTROL_KEY.hex())
        mqtt_port = free_port()
        stack.enter_context(running(secure_mosquitto(folder, LOOPBACK, mqtt_port, *routers), mqtt_port))
        variables, port = (folder / "broker/controller.env").read_text().split(), free_port()
        command = ["env", *variables, sys.executable, "-m", "fairmesh", "controller"]
        stack.enter_context(running([*command, f"--listen={LOOPBACK}:{port}"], port))
        client = Client(f"{LOOPBACK}:{port}", (folder / "token").read_text().strip())
        site = SimpleNamespace(folder=folder, routers=routers, client=client)
        for name in routers:
            report(site, name)
        wait_for(lambda: client.get("status")["mesh"]["routers"] == 5, "the reports")
        yield site


def connect(site, name, **changes):
    return broker.client_for(access_of(site.folder, name).broker._replace(**changes), name)


def report(site, name, *others, answered=False):
    """Send any other messages first, as (topic, payload), and then a sound report."""

    async def converse():
        async with asyncio.timeout(30), connect(site, name) as client:
            await client.subscribe([(TOPICS.challenge, 0), (TOPICS.of(name, "order"), 0)])
            while (message := await anext(client.messages)).topic.value != TOPICS.challenge:
                pass
            for topic, payload in (
                *others,
                (TOPICS.of(name, "report"), site.routers[name].report(message.payload)),
            ):
                await client.publish(topic, payload, qos=1)
            if answered:
                site.routers[name].take((await anext(client.messages)).payload)

    asyncio.run(converse())
