import logging
import os
import re
import subprocess
import sys
from contextlib import closing, suppress

import pytest

from fairmesh_agent.cli import main
from fairmesh_agent.errors import AgentError
from fairmesh_agent.log import BURST_LINES, BoundedHandler
from fairmesh_agent.status_socket import StatusListener


def test_keygen_prints_a_new_key_each_time(capsys):
    assert main(["keygen"]) == main(["keygen"]) == 0

    first, second = capsys.readouterr().out.split()
    assert re.fullmatch("[0-9a-f]{64}", first)
    assert first != second


def test_a_key_file_is_private_passes_the_check_and_is_never_overwritten(tmp_path, capsys):
    key, config = tmp_path / "mesh.key", tmp_path / "agent.toml"
    config.write_text('node_id = "a"\nkey_file = "mesh.key"\n[[interface]]\nname = "m0"')
    assert main(["keygen", "--output", str(key)]) == 0
    written = key.read_text()

    assert main(["check", str(config)]) == main(["check", "--config", str(config)]) == 0
    assert main(["keygen", "--output", str(key)]) == 1

    assert (key.stat().st_mode & 0o777, key.read_text()) == (0o600, written)
    assert "is valid: router a; mesh on m0; announces nothing; one key" in capsys.readouterr().out


def test_a_missing_file_is_one_line_and_status_2(tmp_path, capsys):
    assert main(["check", str(tmp_path / "none.toml")]) == 2

    expected = f"fairmesh-agent: {tmp_path}/none.toml: cannot be read: No such file or directory\n"
    assert capsys.readouterr().err == expected


def test_status_without_an_agent_says_where_it_looked(tmp_path, capsys):
    assert main(["status", "--state-dir", str(tmp_path)]) == 1
    assert f"no agent is running with state_dir {tmp_path}" in capsys.readouterr().err


def test_a_state_dir_of_any_depth_serves_one_agent_and_a_dead_ones_socket_is_replaced(tmp_path):
    deep = tmp_path / ("d" * 150)
    with closing(StatusListener(deep)) as first:
        assert first.problem is None
        with pytest.raises(AgentError, match="another agent"):
            StatusListener(deep)
        first.socket.close()
        with closing(StatusListener(deep)) as second:
            assert second.problem is None


@pytest.fixture
def pipe(monkeypatch):
    monkeypatch.delenv("JOURNAL_STREAM", raising=False)
    reading, writing = os.pipe()
    yield reading, writing
    os.close(reading)
    os.close(writing)


def warn(handler, text):
    handler.emit(logging.makeLogRecord({"msg": text, "levelno": logging.WARNING}))


def test_a_burst_of_log_lines_is_cut_short_and_counted(pipe):
    now = [0.0]
    handler = BoundedHandler(pipe[1], lambda: now[0])
    for _ in range(BURST_LINES + 900):
        warn(handler, "again")
    now[0] = 10
    warn(handler, "forged\nline")

    lines = [line.partition(" ")[2] for line in os.read(pipe[0], 65536).decode().splitlines()]
    assert lines[:BURST_LINES] == ["warning: again"] * BURST_LINES
    assert lines[BURST_LINES:] == ["warning: 900 log lines were dropped", "warning: forged?line"]


def test_a_log_that_nobody_reads_does_not_block(pipe):
    os.set_blocking(pipe[1], False)
    with suppress(BlockingIOError):
        while os.write(pipe[1], bytes(4096)):
            pass
    os.set_blocking(pipe[1], True)
    handler = BoundedHandler(pipe[1])

    warn(handler, "lost")
    os.read(pipe[0], 1 << 20)
    warn(handler, "kept")

    assert b"1 log lines were dropped" in os.read(pipe[0], 4096)


def test_the_running_agent_loads_no_openssl_and_the_mqtt_client_still_can():
    script = """
from fairmesh_agent.imports import *
open_pyroute2_lightly()
load_without_openssl()
import fairmesh_agent.service
print("_ssl" in sys.modules, "_hashlib" in sys.modules)
from fairmesh_agent.config import Broker
from fairmesh_agent.control.broker import tls_context
print(tls_context(Broker("broker", 8883, tls=True)).check_hostname)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)

    assert (done.stdout.split(), done.stderr) == (["False", "False", "True"], "")
