"""`fairmesh setup-broker`, and a real Mosquitto on what it makes."""

import asyncio
import os
import pwd
import socket
import ssl

import aiomqtt
import pytest

from fairmesh.service.broker_setup.files import CONTROLLER_USER
from fairmesh_agent.control import broker
from fairmesh_agent.control.wire import Topics
from fairmesh_lab.bench.controller.crowd import LOOPBACK, free_port, running
from tests.service.parts import access_of, fairmesh_in, require, secure_mosquitto

TOPICS = Topics("fairmesh")
AWKWARD_IDS = [
    "02:00:5e:10:00:01",
    "St. Mary's roof",
    "a/b+c#1%",
    "Mühle",
    "controller",
    "..",
    CONTROLLER_USER,
]


def set_up(tmp_path, *words, status=0):
    flags = "--config-dir", tmp_path / "mosquitto"
    return fairmesh_in(tmp_path / "state", "setup-broker", *flags, *words, status=status).output


def everything_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_routers_of_any_name_reach_the_controller_and_only_by_their_own_topics(tmp_path):
    require("mosquitto")
    port = free_port()

    async def converse():
        password = (tmp_path / "broker/controller.password").read_text().strip()
        config = access_of(tmp_path, "a").broker._replace(username=CONTROLLER_USER, password=password)
        async with asyncio.timeout(120), broker.client_for(config, "controller") as controller:
            await controller.subscribe(TOPICS.of_all("report"))
            for name in AWKWARD_IDS:
                async with broker.client_for(access_of(tmp_path, name).broker, name) as router:
                    await router.subscribe(TOPICS.of_all("order"))
                    for whose in ("a", name):
                        await router.publish(TOPICS.of(whose, "report"), whose, qos=1)
                        await controller.publish(TOPICS.of(whose, "order"), whose, qos=1)
                    assert (await anext(controller.messages)).payload.decode() == name
                    assert (await anext(router.messages)).payload.decode() == name
        with pytest.raises(aiomqtt.MqttError, match="authorized"):
            async with broker.client_for(removed, "gone"):
                pass

    secure_mosquitto(tmp_path, LOOPBACK, port, "gone")
    removed = access_of(tmp_path, "gone").broker._replace(ca_file=tmp_path / "broker/ca.crt")
    with running(secure_mosquitto(tmp_path, LOOPBACK, port, "a", "--remove", "gone", *AWKWARD_IDS), port):
        asyncio.run(converse())


def test_the_certificate_passes_the_checks_of_python_3_13_by_address_and_by_name(tmp_path):
    require("mosquitto")
    port = free_port()
    command = secure_mosquitto(tmp_path, LOOPBACK, port, "a", "--host", "Mesh.example", "--host", "[fd99::1]")
    context = broker.tls_context(access_of(tmp_path, "a").broker)
    context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN

    def certificate_as(host):
        with (
            socket.create_connection((LOOPBACK, port)) as plain,
            context.wrap_socket(plain, server_hostname=host) as secure,
        ):
            return secure.getpeercert()

    with running(command, port):
        for host in (LOOPBACK, "mesh.example", "fd99::1"):
            assert ssl.cert_time_to_seconds(certificate_as(host)["notBefore"]) == 0
        with pytest.raises(ssl.SSLCertVerificationError, match="mismatch"):
            certificate_as("127.0.0.2")


def test_a_second_run_adds_routers_and_changes_nothing_that_the_others_hold(tmp_path):
    state = tmp_path / "state"
    assert "--ca-file" in set_up(tmp_path, "--host", "192.0.2.1", "--topic", "village", "barn")
    before = everything_in(state / "broker/routers")

    shown = fairmesh_in(state, "setup-broker", "mill", "barn").output

    assert "admits the controller and 2 routers" in shown
    assert "For mill:" in shown
    assert everything_in(state / "broker/routers/barn") == before
    mill = access_of(state, "mill")
    assert (str(mill.broker), mill.broker.topic) == ("mqtts://192.0.2.1:8883", "village")
    assert mill.keys[0].hex() == fairmesh_in(state, "enroll", "mill").stdout.strip()
    assert mill.broker.password not in (tmp_path / "mosquitto/passwords").read_text() + shown
    public = {path.name for path in everything_in(tmp_path) if path.stat().st_mode & 0o077}
    assert public == {"mosquitto.conf", "ca.crt"}


def test_root_leaves_each_file_to_the_service_that_reads_it(tmp_path):
    require("mosquitto")
    if os.geteuid():
        pytest.skip("only root can give files away")
    (tmp_path / "state").mkdir()
    os.chown(tmp_path / "state", 61234, 61234)

    set_up(tmp_path, "--host", "192.0.2.1", "barn")

    assert {path.stat().st_uid for path in (tmp_path / "state").rglob("*")} == {61234}
    assert (tmp_path / "mosquitto/broker.key").stat().st_uid == pwd.getpwnam("mosquitto").pw_uid


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("barn", "give --host"),
        ("--host mqtts://192.0.2.1", "--host must be an address or a host name"),
        ("--host 192.0.2.1:8883", "without a port"),
        ("--host 192.0.2.300", "--host must be an address or a host name"),
        ("--host 0.0.0.0", "that routers can connect to"),
        ("--host mesh --bind mesh", "--bind must be an IP address"),
        ("--host mesh --topic a/#", "--topic must be words"),
        ("--host mesh " + "x" * 300, "must be at most"),
        ("--host mesh barn --remove barm", "did you mean 'barn'"),
        ("--host mesh --config-dir /dev/null/x", "cannot write in /dev/null/x"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, words, complaint):
    assert complaint in set_up(tmp_path, *words.split(), status=2)
    assert everything_in(tmp_path) == {}


def test_a_broker_that_was_set_up_by_hand_is_left_alone(tmp_path):
    (tmp_path / "mosquitto").mkdir()
    (tmp_path / "mosquitto/passwords").write_text("barn:secret\n")

    assert "move them away" in set_up(tmp_path, "--host", "mesh", status=2)
    assert list(everything_in(tmp_path).values()) == [b"barn:secret\n"]


@pytest.mark.parametrize("name", ["setup.json", "ca.key"])
def test_damaged_state_is_named_and_not_replaced(tmp_path, name):
    set_up(tmp_path, "--host", "mesh", "barn")
    path = tmp_path / "state/broker" / name
    path.write_bytes(path.read_bytes()[:100])
    before = everything_in(tmp_path)

    assert "is damaged" in set_up(tmp_path, "mill", status=2)
    assert everything_in(tmp_path) == before
