"""`fairmesh setup-broker`: Mosquitto's certificates, passwords and ACL, and what each router needs."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fairmesh.cli.inputs import input_file
from fairmesh.cli.output import note
from fairmesh.cli.state import key_option, path_type, state_dir_option
from fairmesh.errors import InputError
from fairmesh.text import counted, printable, some_of

if TYPE_CHECKING:
    from fairmesh.service.broker_setup.setup import Setup


@click.command("setup-broker")
@click.argument("node_ids", metavar="[NODE_ID]...", nargs=-1)
@click.option(
    "--host",
    "hosts",
    multiple=True,
    metavar="ADDRESS",
    help="An address or name by which the broker is reached. Repeat it for more; routers get the first.",
)
@click.option("--network", type=input_file, help="Add every node of this network file.")
@click.option("--remove", multiple=True, metavar="NODE_ID", help="Take a router's password away.")
@click.option("--port", type=click.IntRange(1, 65535), metavar="PORT", help="[default: 8883]")
@click.option("--bind", metavar="ADDRESS", help="The one address that the broker listens on.  [default: all]")
@click.option("--topic", metavar="ROOT", help="What all topics begin with.  [default: fairmesh]")
@click.option(
    "--config-dir",
    type=path_type,
    metavar="DIR",
    help="For Mosquitto's files.  [default: /etc/mosquitto/fairmesh]",
)
@state_dir_option
@key_option
def command(
    node_ids: tuple[str, ...],
    network: Path | None,
    remove: tuple[str, ...],
    state_dir: Path | None,
    key_file: Path | None,
    **settings: Any,
) -> None:
    """Make Mosquitto's certificates, passwords and ACL, and a folder of keys for each router.

    Run it again to add or remove routers. It remembers its flags, and keeps the certificate authority and
    every password.
    """
    from fairmesh.network import load_network
    from fairmesh.service import credentials
    from fairmesh.service.broker_setup import files, setup
    from fairmesh.service.state_dir import KEY_FILE, find_state_dir, hand_to_owner, make

    folder = (state_dir or find_state_dir()).absolute()
    if network:
        node_ids += tuple(node.id for node in load_network(network, on_note=note).nodes)
    before = setup.load(folder)
    after = setup.changed(
        before, {name: value for name, value in settings.items() if value}, node_ids, remove
    )
    make(folder)
    try:
        files.check_config_dir(after, folder)
        if key_file is None and not (folder / KEY_FILE).exists():
            note(f"made a new control key, {credentials.made_if_absent(folder / KEY_FILE)}")
            hand_to_owner(folder, folder / KEY_FILE)
        files.write_all(after, folder, credentials.read_control_keys(key_file or folder / KEY_FILE)[0])
    except OSError as error:
        raise InputError(f"cannot write {error.filename or folder}: {error.strerror}") from error
    for line in _next_steps(before, after, folder):
        click.echo(printable(line))


def _next_steps(before: "Setup | None", after: "Setup", state_dir: Path) -> Iterator[str]:
    from fairmesh.service.broker_setup import files

    yield f"The broker at {after.broker} admits the controller and {counted(len(after.routers), 'router')}."
    yield ""
    if before is None or before.config_dir != after.config_dir:
        config = shlex.quote(str(after.config_dir / files.CONFIG))
        yield "Start Mosquitto with its new configuration. On Debian:"
        yield f"  ln -s {config} /etc/mosquitto/conf.d/fairmesh.conf"
        yield "  systemctl restart mosquitto"
    else:
        yield "Have Mosquitto read its files again:"
        same_listener = (before.port, before.bind) == (after.port, after.bind)
        yield f"  systemctl {'reload' if same_listener else 'restart'} mosquitto"

    informed = before.routers if before and before.broker == after.broker else None
    if informed is None:
        *flags, last = (
            f"--{flag} {shlex.quote(text)}" for flag, text in files.controller_flags(after, state_dir).items()
        )
        yield from ("", "Start the controller:", "  fairmesh controller \\")
        yield from (*(f"    {flag} \\" for flag in flags), f"    {last}")
        yield f"For systemd, add {files.controller_env(state_dir)} to /etc/fairmesh/controller.env."
    if new := [node_id for node_id in after.routers if node_id not in (informed or ())]:
        yield ""
        yield f"For {some_of(new)}: copy the files of the router's folder to its /etc/fairmesh,"
        yield f"and add {files.ROUTER_TABLE} to its configuration. The folder of {new[0]} is"
        yield f"  {files.router_dir(state_dir, new[0])}"
