"""The events that OpenWrt's hotplug scripts are given."""

import asyncio
import os
from types import SimpleNamespace

import pytest

from fairmesh_agent import hotplug


class Router:
    def __init__(self, folder):
        self.scripts, self.record, self.program = (
            folder / "scripts",
            folder / "events",
            folder / "hotplug-call",
        )
        self.scripts.mkdir()
        (self.scripts / "10-led").touch()
        self.run_at_events(f'echo "$1 $ACTION [$PREVIOUS] [$GATEWAY] $HEALTH $PROBLEMS" >>{self.record}')
        self.hotplug = hotplug.Hotplug(str(self.scripts), lambda: self.status, lambda: self.problems)

    def run_at_events(self, script):
        self.program.write_text(f"#!/bin/sh\n{script}\n")
        self.program.chmod(0o755)

    def events(self, gateway, *problems):
        role = "attached" if gateway else "detached"
        self.status = SimpleNamespace(role=role, gateway=gateway, parent=gateway, problems=[])
        self.problems = list(problems)
        self.record.write_text("")
        asyncio.run(self.hotplug.tell_changes())
        return [line.strip() for line in self.record.read_text().splitlines()]


@pytest.fixture
def router(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    return Router(tmp_path)


def test_each_change_of_gateway_or_health_is_told_once(router):
    assert router.events(None) == ["fairmesh gateway [] [] offline", "fairmesh health [] [] offline"]
    assert router.events("mill") == ["fairmesh gateway [] [mill] ok", "fairmesh health [offline] [mill] ok"]
    assert router.events("mill") == []
    assert router.events("mill", "m0 is flooded") == ["fairmesh health [ok] [mill] degraded m0 is flooded"]
    assert router.events("a\0$(b)", "other") == ["fairmesh gateway [mill] [a?$(b)] degraded other"]


def test_nothing_runs_without_scripts_and_the_first_script_learns_the_state(router):
    router.events("mill")
    (router.scripts / "10-led").unlink()
    assert router.events("mill") == []
    (router.scripts / "20-mail").touch()
    assert router.events("mill") == ["fairmesh gateway [] [mill] ok", "fairmesh health [] [mill] ok"]


def test_a_script_that_hangs_is_stopped(router, monkeypatch, caplog):
    monkeypatch.setattr(hotplug, "TIMEOUT_S", 0.05)
    router.run_at_events("sleep 600")
    router.events("mill")
    assert caplog.text.count("were stopped") == 2
