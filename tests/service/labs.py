"""A lab with a broker and a controller, and the commands that an operator would type at it."""

import json
from contextlib import ExitStack, contextmanager

from click.testing import CliRunner

from fairmesh.cli import main
from fairmesh_lab.lab import Stream
from fairmesh_lab.lab.control import ControlPlane
from tests.service.parts import require

HOOK_LOG = "/run/radio.jsonl"
RECORDING_HOOK = ["tee", "-a", HOOK_LOG]


def steer(lab, **settings):
    require("mosquitto")
    control = ControlPlane(lab, **{"report_interval_s": 1, "radio_hook": RECORDING_HOOK} | settings)
    lab.start()
    control.wait_until_reporting()
    assert control.wait_until_links_are_known()
    return control


def fairmesh(control, *words, status=0):
    environment = {"FAIRMESH_CONTROLLER": control.url, "FAIRMESH_TOKEN_FILE": str(control.token_file)}
    done = CliRunner().invoke(main, [*map(str, words)], env=environment, catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.output


def radio_of(router):
    """What its hook was last given."""
    return json.loads(router.path(HOOK_LOG).read_text().splitlines()[-1])


def phase_of(router):
    return router.agent.status()["controller"]["phase"]


@contextmanager
def losing_nothing(lab, *routers):
    with ExitStack() as running:
        streams = [running.enter_context(Stream(lab[name])) for name in routers]
        for stream in streams:
            stream.wait_until_flowing()
        yield
        for stream in streams:
            stream.wait_until_flowing()
    assert [stream.lost for stream in streams] == [0] * len(streams)
