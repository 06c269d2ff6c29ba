"""Runs a command as a reader would, each where it can do no harm.

Absolute paths are moved into the test's folder. Whatever needs a network of its own runs in a lab.
"""

import contextlib
import io
import json
import re
import shlex
import shutil
import subprocess
import sys
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from click.testing import CliRunner

from fairmesh.network import load_network
from fairmesh.service import state_dir
from fairmesh_agent import cli as agent
from fairmesh_lab.lab import programs
from fairmesh_lab.lab.remote import RemoteControl
from tests.data import ROOT
from tests.manual import values
from tests.manual.programs import CLICK_PROGRAMS, command_of, flags_in, flags_of, is_group
from tests.namespaces import lab_or_skip
from tests.network.hills import UTM_32N, write_geotiff

_NO_PLAN = 1
_MODULES = {"fairmesh": "fairmesh", "fairmesh-lab": "fairmesh_lab", "fairmesh-agent": "fairmesh_agent"}
_NEED_NO_ROUTER = {"fairmesh-agent keygen", "fairmesh-agent check"}
_OWN_PROCESS = {"fairmesh-lab run", "fairmesh-lab demo", "fairmesh-lab shell"}
# What those that run until they are stopped say when they are ready.
_READY = re.compile(r"shows the mesh at|starts as|stays up until")
_SYSTEM_PATH = re.compile(r"^/(?=(etc|srv|var|opt|home|root|usr)/)")


class Outcome(NamedTuple):
    status: int
    stdout: str
    stderr: str


def looked_up(table, command, name, default=None):
    keys = (f"{command} {name}", f"{command.split()[0]} {name}", name)
    return next((table[key] for key in keys if key in table), default)


def _runs_on_a_router(command):
    is_agent = command.startswith("fairmesh-agent ") and command not in _NEED_NO_ROUTER
    return is_agent or command == "fairmesh controller"


def needs_lab(command):
    return _runs_on_a_router(command) or command in _OWN_PROCESS or "--lab" in flags_of(command)


def completed(words):
    """With the flags that every call gets."""
    command = command_of(words)
    if is_group(command):
        return words
    added = []
    for flag, param in flags_of(command).items():
        value = looked_up(values.ALWAYS, command, flag)
        if value is not None and not (flag == "--keep" and "--simulate" in words):
            added += [flag, value] if param.takes_value else [flag]
    end = words.index("--") if "--" in words else len(words)
    return [*words[:end], *added, *words[end:]]


class Reader:
    def __init__(self, folder, request, monkeypatch):
        self._folder, self._request = folder, request
        shutil.copytree(ROOT / "examples", folder / "examples")
        (folder / "tests").symlink_to(ROOT / "tests")
        for name, text in values.FILES.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text)
        graphs = [self._hamlet.to_document()]
        (folder / "collection.json").write_text(
            json.dumps({"type": "NetworkCollection", "collection": graphs})
        )
        write_geotiff(folder / "terrain.tif", np.zeros((300, 300), np.float32), -1000, 2000, 10, UTM_32N)
        monkeypatch.chdir(folder)
        monkeypatch.setenv("FAIRMESH_STATE_DIR", str(folder / "state"))
        monkeypatch.setattr(state_dir, "SYSTEM_STATE_DIR", folder / "state")
        monkeypatch.setattr(agent, "DEFAULT_CONFIG", folder / "etc/fairmesh/agent.toml")

    def run(self, words, stdin=""):
        command = command_of(words)
        for word in values.FIRST.keys() & set(words):
            first = shlex.split(values.FIRST[word])
            if command != command_of(first) and not Path(word).exists():
                assert self.run(first).status == 0
        words = [self._filled(word) for word in completed(words)]
        if command == "fairmesh backup" and "--state-dir" not in words:
            words += ["--state-dir", self.controller_dir]
        if _runs_on_a_router(command):
            return self._on_a_router(command, words)
        if command in ("fairmesh-lab show", "fairmesh-lab shell"):
            self._start_agents()
        if command in _OWN_PROCESS:
            lab_or_skip(self._hamlet).close()
            return _until_ready(subprocess.Popen, _python(words), env=programs.environment())
        outcome = _in_this_process(words, stdin)
        if outcome.status == _NO_PLAN and "--time-limit" in words:
            # The short limit is wall time, which a busy machine or the first compilation may use up.
            return _in_this_process([*words, "--time-limit", "60"], stdin)
        return outcome

    def run_python(self, snippet, names):
        if "fairmesh_lab.lab" in snippet.code:
            lab_or_skip(self._hamlet).close()
        exec(compile(snippet.code, snippet.place, "exec"), names)

    def path(self, name):
        inside = self._folder / name.lstrip("/")
        inside.parent.mkdir(parents=True, exist_ok=True)
        return inside

    def _filled(self, word):
        if _SYSTEM_PATH.match(word):
            return str(self.path(word))
        word = values.PLACEHOLDERS.get(word, word)
        return re.sub(r"\{([a-z_]+)\}", lambda name: getattr(self, name[1]), word)

    def _on_a_router(self, command, words):
        """The configuration's default place is not the lab's to write, so the agent is told another."""
        router = self._lab["school"]
        if "--config" in flags_of(command) and not {"--config", "--state-dir"} & set(flags_in(words)):
            words += ["--config", router.agent.CONFIG_FILE]
        if command == "fairmesh-agent run":
            router.agent.stop()
        elif command != "fairmesh controller":
            self._start_agents()
        state = f"FAIRMESH_STATE_DIR={self._folder / 'state'}"
        return _until_ready(router.spawn, ["env", "-C", self._folder, state, *_python(words)])

    def _start_agents(self):
        for router in self._lab.routers.values():
            if not router.agent.running:
                router.agent.start()
        self._lab.wait_until_online()

    @cached_property
    def _hamlet(self):
        return load_network(self._folder / "hamlet.csv")

    @cached_property
    def _lab(self):
        return self._request.getfixturevalue("open_lab")(self._hamlet)

    @cached_property
    def lab_number(self):
        remote = RemoteControl(self._lab).__enter__()
        self._request.addfinalizer(lambda: remote.__exit__(None, None, None))
        return str(remote.number)

    @property
    def agent_state_dir(self):
        return self._lab["school"].agent.config["state_dir"]

    @property
    def controller_url(self):
        return self._request.getfixturevalue("controller").client.url

    @property
    def controller_dir(self):
        return str(self._request.getfixturevalue("controller").folder)


def _python(words):
    return [sys.executable, "-m", _MODULES[words[0]], *words[1:]]


def _until_ready(spawn, argv, **options):
    """To its end, or until it serves and is then told to stop."""
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    process, lines = spawn(argv, text=True, **streams, **options), []
    with process:
        try:
            for line in process.stdout:
                lines.append(line)
                if _READY.search(line):
                    process.terminate()
            status = process.wait()
        finally:
            process.kill()
    if "Traceback" in (output := "".join(lines)):
        pytest.fail(output)
    return Outcome(status, "", output)


def _in_this_process(words, stdin):
    if words[0] in CLICK_PROGRAMS:
        done = CliRunner().invoke(CLICK_PROGRAMS[words[0]], words[1:], input=stdin, catch_exceptions=False)
        return Outcome(done.exit_code, done.stdout, done.stderr)
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        try:
            status = agent.main(words[1:])
        except SystemExit as ended:
            status = ended.code
    return Outcome(status, out.getvalue(), err.getvalue())
