"""The compose file and the Dockerfile, as far as they can be checked without a container engine."""

import json
import re
import shutil
import sys

import pytest
import yaml

from tests.deploy.support import CHECKOUT, run, tool
from tests.namespaces import mesh

FOLDER = CHECKOUT / "deploy/container"
SERVICES = yaml.safe_load((FOLDER / "compose.yaml").read_text())["services"]
DOCKERFILE = (FOLDER / "Dockerfile").read_text()


def files_mounted(service):
    mounts = (volume.split(":")[:2] for volume in service["volumes"])
    return {target: FOLDER / source for source, target in mounts if source.startswith(".")}


def test_compose_accepts_the_file():
    assert "fairmesh" in run(tool("docker-compose"), "--file", FOLDER / "compose.yaml", "config")


def test_ports_are_published_on_the_loopback_only():
    ports = [port for service in SERVICES.values() for port in service["ports"]]
    assert {re.sub(r"\$\{\w+:-(.*?)\}", r"\1", port).split(":")[0] for port in ports} == {"127.0.0.1"}


def test_every_file_that_is_mounted_or_copied_exists():
    mounted = [path for service in SERVICES.values() for path in files_mounted(service).values()]
    assert [path for path in mounted if not path.is_file()] == []
    copied = {word for line in re.findall(r"^COPY (.*) \S+$", DOCKERFILE, re.M) for word in line.split()}
    assert copied == set(re.findall(r"^!(.*)", (FOLDER / "Dockerfile.dockerignore").read_text(), re.M))
    assert [name for name in copied if not (CHECKOUT / name).exists()] == []


def test_prometheus_scrapes_what_it_does_outside_a_container():
    inside = (FOLDER / "prometheus.yml").read_text().replace("controller:8470", "127.0.0.1:8470")
    assert yaml.safe_load(inside) == yaml.safe_load(
        (CHECKOUT / "deploy/prometheus/prometheus.yml").read_text()
    )


@pytest.mark.lab
def test_the_services_hear_a_router_that_was_added_as_the_docs_say(open_lab, tmp_path):
    """They run side by side at the lab's Internet host, with their paths moved into a folder."""
    for program in ("mosquitto", "promtool"):
        tool(program)

    def moved(text):
        text = re.sub(r"(?<!\w)(/mosquitto/|/var/lib/fairmesh)", rf"{tmp_path}\1", text)
        return re.sub(r"\b(broker|controller):(?=\d)", "127.0.0.1:", text)

    for name in ("broker", "prometheus"):
        for target, source in files_mounted(SERVICES[name]).items():
            copy = tmp_path / target[1:]
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_text(moved(source.read_text()))
            shutil.copymode(source, copy)
    (data := tmp_path / "mosquitto/data").mkdir()
    with (tmp_path / "mosquitto/config/mosquitto.conf").open("a") as config:
        config.write("user root\n")  # the only user in a lab

    lab = open_lab(mesh("a-g1"))
    host = lab.internet
    lab.serve("broker", ["env", "-C", data, moved(SERVICES["broker"]["entrypoint"][0])], port=1883)
    variables = dict(re.findall(r"(FAIRMESH_\w+)=(\S+)", DOCKERFILE)) | SERVICES["controller"]["environment"]
    fairmesh = ["env", *(moved(f"{name}={value}") for name, value in variables.items()), "fairmesh"]
    lab.serve("controller", [*fairmesh, "controller"], port=8470)

    password = host.run(["env", "-C", data, tmp_path / "usr/local/bin/add-router", "a"]).stdout
    (tmp_path / "password").write_text(password)
    access = {"username": "a", "password_file": str(tmp_path / "password")}
    key = host.run([*fairmesh, "enroll", "a"]).stdout.strip()
    lab["a"].agent.configure(controller={"broker": "mqtt://192.0.2.1", "key": key, **access})
    lab.start()

    def reported():
        return json.loads(host.run([*fairmesh, "status", "--json"]).stdout)["routers"]

    lab.wait_for(lambda: (lab["a"].agent.status() or {}).get("controller", {}).get("connected"), "the broker")
    assert len(lab.wait_for(reported, "a's report")) == 1
    _, *health_check = json.loads(re.search(r"^HEALTHCHECK CMD (.*)", DOCKERFILE, re.M)[1])
    host.run([sys.executable, *health_check])
    run(tool("promtool"), "check", "config", tmp_path / "etc/prometheus/prometheus.yml")
