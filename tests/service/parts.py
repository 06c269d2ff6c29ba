"""A controller without sockets, and routers that are nothing but their reports and their trials."""

import asyncio
import os
import subprocess
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner
from prometheus_client import generate_latest

from fairmesh.cli import main
from fairmesh.service.broker_setup.files import router_dir
from fairmesh.service.controller import Controller
from fairmesh.service.metrics import registry_for
from fairmesh.service.store import Store
from fairmesh_agent.config.remote import CONTROLLER_KEYS, controller_config
from fairmesh_agent.control import wire
from fairmesh_agent.control.messages import Neighbour, Order, Progress, Report
from fairmesh_agent.control.trial import Trial
from fairmesh_lab.lab import programs
from tests.namespaces import mesh

ROOT = Path(__file__).parents[2]
CONTROL_KEY = bytes(range(32))
TRIAL_S = 60


def require(*names):
    if missing := [name for name in names if not programs.is_installed(name)]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"install {', '.join(missing)}")


def run(*command):
    subprocess.run([*map(str, command)], check=True, capture_output=True, env=programs.environment())


def fairmesh_in(state_dir, *words, status=0, **options):
    environment = {"FAIRMESH_STATE_DIR": str(state_dir)}
    done = CliRunner().invoke(main, [*map(str, words)], env=environment, catch_exceptions=False, **options)
    assert done.exit_code == status, done.output
    return done


def secure_mosquitto(state_dir, address, port, *node_ids):
    """The command that runs what `fairmesh setup-broker` makes."""
    folder = state_dir / "mosquitto"
    flags = "--host", address, "--bind", address, "--port", port, "--config-dir", folder
    fairmesh_in(state_dir, "setup-broker", *flags, *node_ids)
    # Its own user could not enter a test's folder, and does not exist in a lab.
    for path in folder.iterdir():
        os.chown(path, os.getuid(), os.getgid())
    with (folder / "mosquitto.conf").open("a") as config:
        config.write("user root\n")
    return ["mosquitto", "-c", str(folder / "mosquitto.conf")]


def access_of(state_dir, node_id):
    """A router's [controller] table, read as its agent would."""
    folder = router_dir(state_dir, node_id)
    table = tomllib.loads((folder / "controller.toml").read_text())["controller"]
    return controller_config({key: CONTROLLER_KEYS[key](value) for key, value in table.items()}, folder)


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


class PaperRouter:
    def __init__(self, name, number, neighbours, **fields):
        self.name = name
        self.key = wire.router_key(CONTROL_KEY, name)
        self.trial = Trial(os.urandom(16))
        self.base = Report(
            b"",
            0,
            b"",
            10.0,
            "attached",
            demand_mbps=1.0,
            neighbours=tuple(Neighbour(far, capacity) for far, capacity in neighbours.items()),
            prefixes=(f"10.99.0.{number}/32",),
            addresses=(f"10.99.0.{number}",),
        )
        self.base = replace(self.base, **fields)

    def reboot(self):
        self.trial = Trial(os.urandom(16))

    def report(self, challenge, **changes):
        trial = self.trial
        progress = trial.order and Progress(trial.order.rollout, trial.order.tag, trial.phase, reached=True)
        fresh = {"session": trial.session, "sequence": trial.next_report(), "challenge": challenge}
        return wire.seal(self.key, "report", replace(self.base, **fresh, progress=progress, **changes))

    def take(self, payload, now=0.0):
        self.trial.take(wire.build(Order, wire.unseal((self.key,), "order", payload)[1]), TRIAL_S, now)
        self.trial.applied()

    def talk_to(self, controller):
        """One report, and the order that answers it."""
        inventory, now = controller.inventory, controller.now()
        order = controller.order_for(inventory.take_report(self.name, self.report(inventory.challenge), now))
        if order:
            self.take(order, now)
        return order


def paper_routers(network, parents):
    routers, arcs = {}, network.arcs()
    for number, node in enumerate(network.nodes, 1):
        neighbours = {
            far: link.properties.capacity_mbps for (near, far), link in arcs.items() if near == node.id
        }
        way = [node.id]
        while way[-1] in parents:
            way.append(parents[way[-1]])
        place = {"gateway": way[-1], "hops": len(way) - 1, "parent": parents.get(node.id)}
        if node.properties.gateway:
            place |= {"role": "gateway", "has_uplink": True, "uplink_mbps": node.properties.uplink_mbps}
        routers[node.id] = PaperRouter(node.id, number, neighbours, **place)
    return routers


def forest(gateways, **parents):
    return {"planner": "forest", "status": "feasible", "gateways": gateways.split(), "parents": parents}


def change(bench, name, **fields):
    bench.routers[name].base = replace(bench.routers[name].base, **fields)


def metrics(bench):
    return generate_latest(registry_for(bench.controller)).decode()


class Bench:
    """Five routers that have reported once. c hangs from a, whose link to g1 is the thin one."""

    def __init__(self, state_dir):
        self.network = mesh("g1-a-c-b-g2", "a-b", links={"g1-a": {"capacity_mbps": 4}})
        self.routers = paper_routers(self.network, {"a": "g1", "b": "g2", "c": "a"})
        self.clock, self._state_dir = Clock(), state_dir
        self.controller = Controller((CONTROL_KEY,), Store(state_dir), clock=self.clock)
        self.talk()

    def restart(self, state_dir=None):
        self.controller.store.close()
        self.controller = Controller((CONTROL_KEY,), Store(state_dir or self._state_dir), clock=self.clock)

    def talk(self, rounds=1):
        for router in [*self.routers.values()] * rounds:
            router.talk_to(self.controller)

    def propose(self, plan):
        return asyncio.run(self.controller.propose(plan))

    def apply(self, plan):
        return self.controller.begin(self.propose(plan))
