"""Writes the files of Mosquitto, of the controller and of each router."""

import base64
import hashlib
import json
import os
import pwd
import shlex
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from fairmesh.errors import InputError
from fairmesh.service.broker_setup import certificates
from fairmesh.service.broker_setup.certificates import Pair
from fairmesh.service.broker_setup.setup import FILE_NAME, Setup
from fairmesh.service.state_dir import BROKER_DIR, hand_over, hand_to_owner
from fairmesh.storage import writing_privately
from fairmesh_agent.control import wire

CONFIG, ROUTER_TABLE, CA_CERTIFICATE, CA_KEY = "mosquitto.conf", "controller.toml", "ca.crt", "ca.key"
CONTROLLER_USER = "controller@fairmesh"
"""No router's, since `user_name` would encode the @."""
_PBKDF2_ROUNDS = 101
"""Mosquitto's own number. The passwords are random, so more would only slow the broker."""
_HEADING = "# Made by `fairmesh setup-broker`, which overwrites it.\n"


def user_name(node_id: str) -> str:
    """Mosquitto's files cannot hold a name with a colon, as in a MAC address. It also names a folder."""
    name = quote(node_id, safe="")
    return "%2E" + name[1:] if name.startswith(".") else name


def router_dir(state_dir: Path, node_id: str) -> Path:
    return state_dir / BROKER_DIR / "routers" / user_name(node_id)


def controller_env(state_dir: Path) -> Path:
    return state_dir / BROKER_DIR / "controller.env"


def controller_flags(setup: Setup, state_dir: Path) -> dict[str, str]:
    return {
        "broker": str(setup.broker),
        "username": CONTROLLER_USER,
        "password-file": str(state_dir / BROKER_DIR / "controller.password"),
        "ca-file": str(state_dir / BROKER_DIR / CA_CERTIFICATE),
        "topic": setup.topic,
        "state-dir": str(state_dir),
    }


def check_config_dir(setup: Setup, state_dir: Path) -> None:
    """A broker that was set up by hand, or from another state folder, would lose its users."""
    folder, ours = setup.config_dir, state_dir / BROKER_DIR / CA_CERTIFICATE
    try:
        folder.mkdir(0o755, parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise PermissionError(0, "Permission denied")
    except OSError as error:
        raise InputError(
            f"cannot write in {folder} ({error.strerror}): be root, or give --config-dir"
        ) from error
    with suppress(FileNotFoundError):
        if (folder / CA_CERTIFICATE).read_bytes() == ours.read_bytes():
            return
    if any(folder.iterdir()):
        raise InputError(
            f"{folder} holds files that were not made from {state_dir}: "
            "move them away, or name another --config-dir or --state-dir"
        )


def write_all(setup: Setup, state_dir: Path, control_key: bytes) -> None:
    """What cannot be made again is written first, so that a run that was cut short can be repeated."""
    folder = state_dir / BROKER_DIR
    authority = _authority(folder)
    try:
        broker = certificates.broker_certificate(authority, setup.hosts)
    except (ValueError, TypeError) as error:
        raise InputError(f"{CA_CERTIFICATE} or {CA_KEY} in {folder} is damaged: restore a backup") from error
    flags = controller_flags(setup, state_dir).items()
    own = {
        FILE_NAME: setup.model_dump_json(indent=1) + "\n",
        "controller.password": setup.controller_password + "\n",
        controller_env(state_dir).name: "".join(
            f"FAIRMESH_{flag.replace('-', '_').upper()}={shlex.quote(text)}\n" for flag, text in flags
        ),
    }
    _write(folder, own)
    (folder / "routers").mkdir(0o700, exist_ok=True)
    for node_id in setup.routers:
        _write(router_dir(state_dir, node_id), _router_files(setup, node_id, authority, control_key))
        (router_dir(state_dir, node_id) / CA_CERTIFICATE).chmod(0o644)  # an agent need not be root
    for gone in set((folder / "routers").iterdir()) - {router_dir(state_dir, id_) for id_ in setup.routers}:
        shutil.rmtree(gone)
    hand_to_owner(state_dir, folder)

    mosquitto = _mosquitto_files(setup, authority, broker)
    _write(setup.config_dir, mosquitto)
    # Started by root, Mosquitto becomes this user before it reads any file but its configuration.
    with suppress(KeyError):
        user = pwd.getpwnam("mosquitto")
        hand_over((setup.config_dir / name for name in mosquitto if name != CONFIG), user.pw_uid, user.pw_gid)
    (setup.config_dir / CONFIG).chmod(0o644)
    setup.config_dir.chmod(0o755)


def _authority(folder: Path) -> Pair:
    if not (folder / CA_CERTIFICATE).exists() and not (folder / FILE_NAME).exists():
        made = certificates.new_authority()
        _write(folder, {CA_KEY: made.key, CA_CERTIFICATE: made.certificate})
    try:
        return Pair((folder / CA_CERTIFICATE).read_bytes(), (folder / CA_KEY).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from error


def _write(folder: Path, files: Mapping[str, str | bytes]) -> None:
    folder.mkdir(0o700, exist_ok=True)
    for name, content in files.items():
        data = content.encode() if isinstance(content, str) else content
        if not (folder / name).is_file() or (folder / name).read_bytes() != data:
            with writing_privately(folder / name) as file:
                file.write(data)


def _router_files(setup: Setup, node_id: str, authority: Pair, control_key: bytes) -> dict[str, str | bytes]:
    table = {
        "broker": str(setup.broker),
        "topic": setup.topic,
        "username": user_name(node_id),
        "password_file": "broker.password",
        "ca_file": CA_CERTIFICATE,
        "key_file": "control.key",
    }
    settings = "".join(f"{key} = {json.dumps(text, ensure_ascii=False)}\n" for key, text in table.items())
    return {
        ROUTER_TABLE: f"\n[controller]\n{settings}",
        "broker.password": setup.routers[node_id] + "\n",
        CA_CERTIFICATE: authority.certificate,
        "control.key": wire.router_key(control_key, node_id).hex() + "\n",
    }


def _mosquitto_files(setup: Setup, authority: Pair, broker: Pair) -> dict[str, str | bytes]:
    users = {CONTROLLER_USER: setup.controller_password}
    users |= {user_name(node_id): password for node_id, password in setup.routers.items()}
    return {
        CA_CERTIFICATE: authority.certificate,
        "broker.crt": broker.certificate,
        "broker.key": broker.key,
        "passwords": "".join(f"{user}:{_hashed(password)}\n" for user, password in users.items()),
        "acl": _acl(setup),
        CONFIG: _config(setup),
    }


def _hashed(password: str) -> str:
    """As `mosquitto_passwd` would, which need not be on this machine."""
    salt = os.urandom(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _PBKDF2_ROUNDS)
    return f"$7${_PBKDF2_ROUNDS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"


def _acl(setup: Setup) -> str:
    """Each router by name: a pattern with %u would not fit one whose node_id has to be encoded."""
    topics = wire.Topics(setup.topic)
    lines = [
        f"user {CONTROLLER_USER}",
        f"topic read {topics.of_all('report')}",
        f"topic read {topics.of_all('will')}",
        f"topic write {topics.of_all('order')}",
        f"topic write {topics.challenge}",
    ]
    for node_id in setup.routers:
        lines += [
            f"\nuser {user_name(node_id)}",
            f"topic write {topics.of(node_id, 'report')}",
            f"topic write {topics.of(node_id, 'will')}",
            f"topic read {topics.of(node_id, 'order')}",
            f"topic read {topics.challenge}",
        ]
    return _HEADING + "\n".join(lines) + "\n"


def _config(setup: Setup) -> str:
    folder, listener = setup.config_dir, f"{setup.port} {setup.bind}" if setup.bind else setup.port
    return f"""{_HEADING}
listener {listener}
certfile {folder / "broker.crt"}
keyfile {folder / "broker.key"}

allow_anonymous false
password_file {folder / "passwords"}
acl_file {folder / "acl"}

# Or one router could throw another off by taking its client id.
use_username_as_clientid true

# The largest order, and a report from each of several thousand routers at once.
max_packet_size 530000
max_queued_messages 10000
set_tcp_nodelay true
"""
