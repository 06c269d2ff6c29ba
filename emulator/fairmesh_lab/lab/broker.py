"""A lab's MQTT broker: Mosquitto, or amqtt where that is not installed. Anyone may connect to it."""

import json
import sys
from importlib.util import find_spec

from fairmesh_lab.lab import programs
from fairmesh_lab.lab.errors import LabUnavailableError


def broker_for(address: str, port: int) -> tuple[list[str], str]:
    """Its command, which wants the path of a configuration file added, and the text of that file."""
    if programs.is_installed("mosquitto"):
        # In a user namespace there is no other user to change to.
        config = f"listener {port} {address}\nallow_anonymous true\nuser root\nset_tcp_nodelay true\n"
        return ["mosquitto", "-c"], config
    if find_spec("amqtt") is None:
        raise LabUnavailableError(
            "the lab's controller needs a broker: `apt-get install mosquitto`, or `pip install amqtt`"
        )
    settings = {
        "listeners": {"default": {"type": "tcp", "bind": f"{address}:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    return [sys.executable, "-m", "amqtt.scripts.broker_script", "-c"], json.dumps(settings)
