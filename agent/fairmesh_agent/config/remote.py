"""The tables for what reaches beyond the router: [controller] and [metrics]."""

import os
import re
from ipaddress import ip_address
from pathlib import Path
from typing import Any

from fairmesh_agent.config import values
from fairmesh_agent.config.keys import parse_keys, read_key_file, secret_path
from fairmesh_agent.config.model import Broker, ControllerConfig, Endpoint, MetricsConfig
from fairmesh_agent.config.table import Parser, read_text
from fairmesh_agent.errors import ConfigError

_HOST = r"(?:\[(?P<v6>[0-9a-fA-F:.]+)\]|(?P<name>[A-Za-z0-9._-]+))"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_TLS_FILES = ("ca_file", "cert_file", "cert_key_file")


def broker_url(value: Any) -> Broker:
    written = values.text(value).strip()
    if "@" in written:
        raise ValueError("must hold no user or password: those have settings of their own")
    url = re.fullmatch(rf"(?P<scheme>mqtts?)://{_HOST}(?::(?P<port>\d{{1,5}}))?/?", written)
    if url is None or not 0 < (port := int(url["port"] or _PORTS[url["scheme"]])) < 65536:
        raise ValueError(f"must be mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS, not {written!r}")
    return Broker(url["v6"] or url["name"], port, tls=url["scheme"] == "mqtts")


def endpoint(value: Any) -> Endpoint:
    written = values.text(value).strip()
    if (found := re.fullmatch(rf"{_HOST}:(?P<port>\d{{1,5}})", written)) and int(found["port"]) < 65536:
        try:
            return Endpoint(str(ip_address(found["v6"] or found["name"])), int(found["port"]))
        except ValueError:
            pass
    raise ValueError(f"must be ADDRESS:PORT, in numbers and with IPv6 in brackets, not {written!r}")


def topic_root(value: Any) -> str:
    if not re.fullmatch(r"[\w.-]+(/[\w.-]+)*", root := values.text(value)):
        raise ValueError(f"must be words joined by /, not {root!r}")
    return root


def _command(value: Any) -> tuple[str, ...]:
    if not isinstance(value, list) or not value:
        raise ValueError('must be a program and its arguments, such as ["/usr/libexec/set-radio", "phy0"]')
    return tuple(map(values.text, value))


CONTROLLER_KEYS: dict[str, Parser] = {
    "broker": broker_url,
    "key": parse_keys,
    "key_file": values.text,
    "topic": topic_root,
    "username": values.text,
    "password_file": values.text,
    **dict.fromkeys(_TLS_FILES, values.text),
    "report_interval_s": values.number(1, 600),
    "trial_s": values.number(5, 3600),
    "radio_hook": _command,
}
METRICS_KEYS: dict[str, Parser] = {"listen": endpoint, "textfile": values.text}


def controller_config(section: dict[str, Any], folder: Path) -> ControllerConfig:
    try:
        if ("key" in section) == ("key_file" in section):
            raise ConfigError("give key or key_file: `fairmesh enroll NODE_ID` prints this router's")
        keys = section.get("key") or read_key_file(folder / section["key_file"])
        files = {name: folder / section[name] for name in ("password_file", *_TLS_FILES) if name in section}
        broker = with_access(section["broker"], section.get("topic"), section.get("username"), **files)
    except ConfigError as error:
        raise ConfigError(f"[controller]: {error}") from None
    others = {key: section[key] for key in ("report_interval_s", "trial_s", "radio_hook") if key in section}
    return ControllerConfig(broker, keys, **others)


def metrics_config(section: dict[str, Any], folder: Path) -> MetricsConfig:
    if not section:
        raise ConfigError("[metrics]: give listen, textfile or both")
    if "listen" in section and section["listen"].port == 0:
        raise ConfigError("[metrics]: listen needs a port other than 0")
    return MetricsConfig(
        section.get("listen"), folder / section["textfile"] if "textfile" in section else None
    )


def with_access(broker: Broker, topic: str | None, username: str | None, **files: Path | None) -> Broker:
    """Add password_file and the TLS files, which are checked now and not at the first connection."""
    paths = {name: secret_path(path) for name, path in files.items() if path is not None}
    for name, path in paths.items():
        if not (os.path.isfile(path) and os.access(path, os.R_OK)):
            raise ConfigError(f"{name} {path} cannot be read")
        if name in _TLS_FILES and not broker.tls:
            raise ConfigError(f"{name} is for TLS, so the broker must begin with mqtts://")
    if "cert_key_file" in paths and "cert_file" not in paths:
        raise ConfigError("cert_key_file needs a cert_file")
    password_file = paths.pop("password_file", None)
    if password_file and username is None:
        raise ConfigError("password_file needs a username")
    password = read_text(password_file).strip("\n") if password_file else None
    tls_files = (paths.get(name) for name in _TLS_FILES)
    return Broker(broker.host, broker.port, broker.tls, topic or broker.topic, username, password, *tls_files)
