"""The real command on the loopback: behind the Mosquitto of `setup-broker`, and in a browser."""

import asyncio
import json
import re
import sys
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import aiomqtt
import pytest
from click.testing import CliRunner
from netdiff import NetJsonParser
from selenium.webdriver.common.by import By

from fairmesh.cli import main
from fairmesh.network import load_network
from fairmesh.service.client import Client
from fairmesh_agent.control import broker, wire
from fairmesh_agent.control.wire import Topics
from fairmesh_lab.bench.controller.crowd import LOOPBACK, free_port, running
from fairmesh_lab.lab import programs
from fairmesh_lab.lab.broker import broker_for
from fairmesh_lab.lab.errors import LabUnavailableError
from fairmesh_lab.lab.waiting import wait_for
from tests.browser import browser, console_errors  # noqa: F401
from tests.namespaces import mesh
from tests.service.parts import (
    CONTROL_KEY,
    ROOT,
    access_of,
    forest,
    paper_routers,
    require,
    run,
    secure_mosquitto,
)

TOPICS = Topics("fairmesh")
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    require("mosquitto")
    folder = tmp_path_factory.mktemp("site")
    routers = paper_routers(mesh("g1-a-c-b-g2"), {"a": "g1", "b": "g2", "c": "a"})
    for router in routers.values():
        router.base = replace(router.base, interval_s=600.0, path_utilisation=0.5, bound=2.5, reason=MARKUP)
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
    return broker.client_for(replace(access_of(site.folder, name).broker, **changes), name)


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
    assert status_code(site, "/api/v1/status") == 200
    assert status_code(site, "/api/v1/status", Host="rebound.invalid") == 421
    assert (site.folder / "token").stat().st_mode & 0o077 == 0


def test_status_export_and_enroll(site, tmp_path):
    shown = fairmesh(site, "status").output
    assert "The mesh can carry 2 times its demand." in shown
    assert "bound 2.5, gap 25.0%" in shown
    assert "c reaches gateway g1 through a, 2 hops away." in fairmesh(site, "status", "c").output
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


def test_the_page_shows_the_map_a_router_the_gap_and_the_rollout(site, browser):  # noqa: F811
    def text_of(id_):
        return browser.execute_script("return document.getElementById(arguments[0]).innerText", id_)

    browser.get(site.client.url)
    wait_for(lambda: len(browser.find_elements(By.CSS_SELECTOR, ".nodes > g")) == 5, "the map")
    assert "Gap to the bound\n25%" in text_of("figures")

    browser.find_element(By.CSS_SELECTOR, '.nodes > g[data-id="c"]').click()
    wait_for(lambda: MARKUP in text_of("router"), "the router's details, as text")
    assert not browser.find_elements(By.TAG_NAME, "img")

    site.client.post("apply", {"plan": forest("g1 g2", a="g1", b="g2", c="b")})
    for answered in (True, True, False):
        report(site, "c", answered=answered)
    wait_for(lambda: "1 confirmed" in text_of("rollout"), "the roll-out's progress")
    assert "4 pending" in text_of("rollout")
    wait_for(lambda: "Planned way up\tb" in text_of("router"), "c's part of the plan")

    fetched = browser.execute_script(
        "return performance.getEntriesByType('resource').map(entry => entry.name)"
    )
    assert {url.startswith(site.client.url) for url in fetched} == {True}
    assert console_errors(browser) == []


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
