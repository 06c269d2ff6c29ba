"""`fairmesh enroll`: a router's own key."""

from pathlib import Path

import click

from fairmesh.cli.output import note
from fairmesh.errors import InputError

_path = click.Path(path_type=Path, readable=False)


@click.command("enroll")
@click.argument("node_id")
@click.option("--state-dir", type=_path, envvar="FAIRMESH_STATE_DIR", help="The controller's state folder.")
@click.option(
    "--key-file", type=_path, envvar="FAIRMESH_KEY_FILE", help="The control key, if it is not there."
)
def command(node_id: str, state_dir: Path | None, key_file: Path | None) -> None:
    """Print the key for a router's [controller] table.

    It is worked out from the control key and the router's node_id, and is good for that router alone.
    """
    from fairmesh.service import credentials
    from fairmesh_agent.config.values import identifier
    from fairmesh_agent.control.wire import router_key

    try:
        node_id = identifier(node_id)
    except ValueError as error:
        raise InputError(f"NODE_ID {error}") from error
    if key_file is None:
        name = credentials.KEY_FILE
        key_file = state_dir / name if state_dir else credentials.find_secret(name)
        if not key_file.exists():
            note(f"made a new control key, {credentials.made_if_absent(key_file)}")
    click.echo(router_key(credentials.read_control_keys(key_file)[0], node_id).hex())
