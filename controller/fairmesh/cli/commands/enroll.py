"""`fairmesh enroll`: a router's own key."""

from pathlib import Path

import click

from fairmesh.cli.output import note
from fairmesh.cli.state import key_option, state_dir_option
from fairmesh.errors import parsed


@click.command("enroll")
@click.argument("node_id")
@state_dir_option
@key_option
def command(node_id: str, state_dir: Path | None, key_file: Path | None) -> None:
    """Print the key for a router's [controller] table.

    It is worked out from the control key and the router's node_id, and is good for that router alone.
    """
    from fairmesh.service import credentials
    from fairmesh.service.state_dir import KEY_FILE
    from fairmesh_agent.config.values import identifier
    from fairmesh_agent.control.wire import router_key

    node_id = parsed("NODE_ID", identifier, node_id)
    if key_file is None:
        key_file = state_dir / KEY_FILE if state_dir else credentials.find_secret(KEY_FILE)
        if not key_file.exists():
            note(f"made a new control key, {credentials.made_if_absent(key_file)}")
    click.echo(router_key(credentials.read_control_keys(key_file)[0], node_id).hex())
