"""What is remembered from one run to the next: the broker's address, and everyone's password."""

import re
import secrets
from collections.abc import Iterable, Mapping
from ipaddress import ip_address
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from fairmesh.errors import InputError, did_you_mean, parsed
from fairmesh.service.state_dir import BROKER_DIR
from fairmesh_agent.config import Broker, remote
from fairmesh_agent.config.values import identifier

FILE_NAME = "setup.json"


def _new_password() -> str:
    return secrets.token_hex(16)


class Setup(BaseModel):
    model_config = ConfigDict(frozen=True)

    format_version: Literal[1] = 1
    hosts: list[str] = Field(min_length=1)
    port: int = 8883
    bind: str | None = None
    topic: str = "fairmesh"
    config_dir: Path = Path("/etc/mosquitto/fairmesh")
    controller_password: str = Field(default_factory=_new_password, repr=False)
    routers: dict[str, str] = Field(default={}, repr=False)
    """Each one's password, by its node_id."""

    @property
    def broker(self) -> Broker:
        return Broker(self.hosts[0], self.port, tls=True, topic=self.topic)

    @field_validator("config_dir")
    @classmethod
    def _absolute(cls, path: Path) -> Path:
        return path.absolute()


def load(state_dir: Path) -> Setup | None:
    path = state_dir / BROKER_DIR / FILE_NAME
    try:
        return Setup.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except ValidationError as error:
        problem = error.errors()[0]  # without its input, which holds passwords
        raise InputError(
            f"{path} is damaged: {' '.join([*map(str, problem['loc']), problem['msg']])}"
        ) from None


def changed(
    old: Setup | None, settings: Mapping[str, Any], add: Iterable[str], remove: Iterable[str]
) -> Setup:
    if old is None and "hosts" not in settings:
        raise InputError("give --host: the address or name by which routers reach the broker")
    checked, routers = dict(settings), dict(old.routers if old else {})
    if "hosts" in settings:
        checked["hosts"] = list(dict.fromkeys(parsed("--host", _host, host) for host in settings["hosts"]))
    for name, parse in (("topic", remote.topic_root), ("bind", _address)):
        if name in settings:
            checked[name] = parsed(f"--{name}", parse, settings[name])
    for node_id in add:
        routers.setdefault(parsed(f"the node_id {node_id!r}", identifier, node_id), _new_password())
    for node_id in dict.fromkeys(remove):
        if routers.pop(node_id, None) is None:
            raise InputError(f"--remove: {node_id!r} has no password{did_you_mean(node_id, routers)}")
    return Setup.model_validate((old.model_dump() if old else {}) | checked | {"routers": routers})


def _address(text: str) -> str:
    try:
        return str(ip_address(text.strip("[]")))
    except ValueError:
        raise ValueError(f"must be an IP address, not {text!r}") from None


def _host(text: str) -> str:
    try:
        address = ip_address(text.strip("[]"))
    except ValueError:
        if not re.fullmatch(r"([a-z0-9][a-z0-9_-]{0,62}\.)*(?!\d+$)[a-z0-9][a-z0-9_-]{0,62}", text.lower()):
            raise ValueError(f"must be an address or a host name, without a port, not {text!r}") from None
        return text.lower()
    if address.is_unspecified or "%" in text:
        raise ValueError(f"must be an address that routers can connect to, not {text!r}")
    return str(address)
