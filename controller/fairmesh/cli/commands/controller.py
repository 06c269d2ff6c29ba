"""`fairmesh controller`: watch the mesh, plan on it, and roll plans out."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from fairmesh.cli.output import note
from fairmesh.errors import InputError, parsed
from fairmesh.network import Network, load_network


def _option(flag: str, help_text: str, **details: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    variable = "FAIRMESH_" + flag.removeprefix("--").replace("-", "_").upper()
    if details.get("metavar") in ("FILE", "DIR"):
        details["type"] = click.Path(path_type=Path, readable=False)
    return click.option(flag, envvar=variable, help=help_text, show_default="default" in details, **details)


@click.command("controller")
@_option("--broker", "mqtt://HOST:PORT, or mqtts:// for TLS.", default="mqtt://127.0.0.1:1883", metavar="URL")
@_option(
    "--network", "Positions, costs, sites and planners' settings. SIGHUP reads it again.", metavar="FILE"
)
@_option(
    "--listen", "For the map, the commands and metrics.", default="127.0.0.1:8470", metavar="ADDRESS:PORT"
)
@_option("--state-dir", "For the database.  [default: ~/.local/state/fairmesh]", metavar="DIR")
@_option("--key-file", "The control key.  [default: control.key in the state folder]", metavar="FILE")
@_option("--token-file", "What commands must show.  [default: token in the state folder]", metavar="FILE")
@_option("--username", "At the broker.", metavar="NAME")
@_option("--password-file", "At the broker.", metavar="FILE")
@_option("--ca-file", "Who vouches for the broker.  [default: the system's authorities]", metavar="FILE")
@_option("--cert-file", "A certificate to show to the broker.", metavar="FILE")
@_option("--cert-key-file", "Its private key.", metavar="FILE")
@_option("--topic", "What all topics begin with.", default="fairmesh", metavar="ROOT")
@_option(
    "--replan-gain",
    "Roll out a new forest whenever it gains this share, such as 0.1.  [default: never]",
    type=click.FloatRange(0, math.inf, min_open=True, max_open=True),
    metavar="SHARE",
)
@_option("--replan-every", "How often to try.", type=click.IntRange(1), default=300, metavar="SECONDS")
def command(
    broker: str,
    network: Path | None,
    listen: str,
    state_dir: Path | None,
    key_file: Path | None,
    token_file: Path | None,
    username: str | None,
    topic: str,
    replan_gain: float | None,
    replan_every: int,
    **access_files: Path | None,
) -> None:
    """Watch the mesh over MQTT, plan on it, and roll plans out.

    It runs until Ctrl-C or SIGTERM, and routing goes on without it. The key and the token are made at the
    first start; `fairmesh enroll` then gives each router its key. Every flag can also be set in the
    environment, as FAIRMESH_BROKER or FAIRMESH_STATE_DIR.
    """
    from fairmesh.service import credentials
    from fairmesh.service.process import Options, serve
    from fairmesh.service.state_dir import KEY_FILE, TOKEN_FILE, default_state_dir, make
    from fairmesh_agent.config import remote
    from fairmesh_agent.control.broker import tls_context
    from fairmesh_agent.errors import AgentError

    def read_file() -> Network:
        return load_network(network, on_note=note) if network else Network(nodes=[])

    if replan_gain is not None and math.isnan(replan_gain):
        raise InputError("--replan-gain must be a number")
    endpoint, root = (
        parsed("--listen", remote.endpoint, listen),
        parsed("--topic", remote.topic_root, topic),
    )
    try:
        config = remote.with_access(
            parsed("--broker", remote.broker_url, broker), root, username, **access_files
        )
        tls_context(config)
    except AgentError as error:
        raise InputError(str(error)) from error
    except OSError as error:
        raise InputError(f"--ca-file, --cert-file or --cert-key-file is not usable: {error}") from error
    state_dir = state_dir or default_state_dir()
    make(state_dir)
    key_file = key_file or credentials.made_if_absent(state_dir / KEY_FILE)
    keys = credentials.read_control_keys(key_file)
    token_file = token_file or credentials.made_if_absent(state_dir / TOKEN_FILE)
    token = credentials.read_token(token_file)
    given = {"key_file": key_file, "token_file": token_file, "network": network, **access_files}
    files = {flag: path for flag, path in given.items() if path}
    serve(Options(config, endpoint, state_dir, keys, token, files, read_file, replan_gain, replan_every))
