"""The real command on the loopback: behind the Mosquitto of `setup-broker`."""

import asyncio
import json
import re
import sys
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import aiomqtt
import pytest
from click.testing import CliRunner
from netdiff import NetJsonParser

from fairmesh.cli import main
from fairmesh.network import load_network
from fairmesh_agent.control import broker, wire
from fairmesh_lab.bench.controller.crowd import LOOPBACK
from fairmesh_lab.lab import programs
from fairmesh_lab.lab.broker import broker_for
from fairmesh_lab.lab.errors import LabUnavailableError
from fairmesh_lab.lab.waiting import wait_for
from tests.service.parts import (
    ROOT,
    require,
    run,
)
from tests.service.site import TOPICS, connect, report


def fairmesh(site, *words):
    environment = {"FAIRMESH_CONTROLLER": site.client.url, "FAIRMESH_STATE_DIR": str(site.folder)}
    return CliRunner().invoke(main, [*map(str, words)], env=environment, catch_exceptions=False)


def status_code(site, path, body=None, **headers):
    try:
        with build_opener(ProxyHandler({})).open(Request(site.client.url + path, body, headers)) as response:
            return response.status
    except HTTPError as error:
        with error:
            return error.code


def test_bad_reports_are_counted_and_the_acl_keeps_a_router_to_its_own_topics(site):
    before, own = site.client.get("status")["reports"], TOPICS.of("a", "report")
    in_others_name = (TOPICS.of("b", "report"), b"\x01" + bytes(40))
    nonsense = wire.seal(site.routers["a"].key, "report", [1, 2])

    report(site, "a", in_others_name, (own, b""), (own, nonsense), (own, bytes(100_000)), (own, b"\x01" * 40))

    wait_for(
        lambda: site.client.get("status")["reports"]["accepted"] > before["accepted"], "the sound report"
    )
    dropped = site.client.get("status")["reports"]["dropped"]
    assert dropped == before["dropped"] | {"oversized": 1, "malformed": 2, "bad_mac": 1}


def test_the_broker_wants_the_password_and_we_want_its_certificate(site):
    async def attempt(make_client):
        async with make_client():
            pass

    with pytest.raises(aiomqtt.MqttError, match="authorized"):
        asyncio.run(attempt(lambda: connect(site, "a", password="a guess")))
    with pytest.raises(aiomqtt.MqttError, match="CERTIFICATE_VERIFY_FAILED") as refused:
        asyncio.run(attempt(lambda: connect(site, "a", ca_file=None)))
    assert re.fullmatch(
        r"its certificate is refused \([\w -]+\): check ca_file.*", broker.cause_of(refused.value)
    )


def test_whatever_changes_state_needs_the_token(site):
    token = {"Authorization": f"Bearer {(site.folder / 'token').read_text().strip()}"}
    for route in ("plans", "apply", "rollback"):
        assert status_code(site, f"/api/v1/{route}", b"{}") == 401
        assert status_code(site, f"/api/v1/{route}", b"{}", Authorization="Bearer é") == 401
        assert status_code(site, f"/api/v1/{route}", b"[{", **token) == 400
    assert status_code(site, "/api/v1/token", b"{}") == 401
    assert status_code(site, "/api/v1/status") == 200
    assert status_code(site, "/api/v1/status", Host="rebound.invalid") == 421
    assert (site.folder / "token").stat().st_mode & 0o077 == 0


def test_status_export_and_enroll(site, tmp_path):
    shown = fairmesh(site, "status").output
    assert "The mesh can carry 2 times its demand." in shown
    assert "bound 2.5, gap 25.0%" in shown
    assert "c reaches gateway g1 through a, 2 hops away." in fairmesh(site, "status", "c").output
    assert "between all pairs of routers" in shown
    assert re.search(r"g2 +serving +2 +11 +7 +6 +100 Mbit/s", shown)
    assert re.search(r"g2 +75% +7 +6 Mbit/s", fairmesh(site, "status", "c").output)
    assert "no router 'g3' has reported" in fairmesh(site, "status", "g3").output

    fairmesh(site, "export", "-o", tmp_path / "live.json")
    assert load_network(tmp_path / "live.json").gateways == ["g1", "g2"]
    assert NetJsonParser(file=str(tmp_path / "live.json")).graph.number_of_edges() == 4
    assert fairmesh(site, "enroll", "a").stdout.strip() == site.routers["a"].key.hex()


def test_the_worker_plans_on_the_live_network_and_passes_on_complaints(site):
    plan = json.loads(fairmesh(site, "plan", "backhaul", "--live", "--json", "--time-limit", 2).stdout)
    assert plan["routes"].keys() == site.routers.keys()

    refused = fairmesh(site, "plan", "slots", "--live")
    assert refused.exit_code == 2
    assert "position" in refused.output


def test_a_lab_with_neither_broker_says_what_to_install(monkeypatch):
    monkeypatch.setattr(programs, "is_installed", lambda program: False)
    monkeypatch.setitem(sys.modules, "amqtt", None)

    with pytest.raises(LabUnavailableError, match="pip install amqtt"):
        broker_for(LOOPBACK, 1883)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("controller --broker http://127.0.0.1", "--broker must be mqtt://"),
        ("controller --broker mqtt://me:secret@127.0.0.1", "must hold no user or password"),
        ("controller --listen 8470", "--listen must be ADDRESS:PORT"),
        ("controller --ca-file /dev/null/x", "cannot be read"),
        ("controller --key-file /dev/null", "must hold one key"),
        ("controller --token-file /dev/null", "must be one word"),
        ("controller --network /dev/null", "the file is empty"),
        ("plan forest", "or give --live"),
        ("status --controller 127.0.0.1:0", "no controller answers at http://127.0.0.1:0"),
    ],
)
def test_bad_input_is_named(tmp_path, words, complaint):
    done = CliRunner().invoke(
        main, words.split(), env={"FAIRMESH_STATE_DIR": str(tmp_path)}, catch_exceptions=False
    )

    assert done.exit_code
    assert complaint in done.output
    assert "secret" not in done.output


def test_the_alert_rules_pass_promtool():
    require("promtool")
    run("promtool", "check", "config", ROOT / "deploy/prometheus/prometheus.yml")
    run("promtool", "test", "rules", ROOT / "deploy/prometheus/alerts.test.yml")
    rules, tests = (
        (ROOT / "deploy/prometheus" / name).read_text() for name in ("alerts.yml", "alerts.test.yml")
    )
    assert set(re.findall(r"alert: (\w+)", rules)) == set(re.findall(r"alertname: (\w+)", tests))
