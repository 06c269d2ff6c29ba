"""Topics, keys and sealed payloads: a version byte, a MAC, then msgpack."""

import dataclasses
import hmac
import math
from functools import cache
from hashlib import blake2s
from types import UnionType
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints
from urllib.parse import quote, unquote

import msgpack

T = TypeVar("T")
Kind = Literal["report", "will", "order"]

VERSION = b"\x01"
MAC_BYTES = 16
CHALLENGE_BYTES = 16
BOOT_BYTES = 8
"""A challenge begins with these, which change only when the controller connects anew."""
GIVES_RECEIPTS = b"fm\x00\x01"
"""The first of them, if the controller does. A topic of its own would be missing from the ACLs in use."""
RECEIPT = 0
"""In an order, the number of no roll-out: it only says that the report which it answers has arrived."""
MOST_BYTES: dict[Kind, int] = {"report": 32 * 1024, "will": 256, "order": 512 * 1024}


class RefusedError(Exception):
    """A message is dropped. The reason comes from a short fixed list, and is counted."""

    def __init__(self, reason: Literal["oversized", "malformed", "bad_mac", "replayed"]) -> None:
        super().__init__(reason)
        self.reason = reason


REASONS = ("oversized", "malformed", "bad_mac", "replayed")


@dataclasses.dataclass(frozen=True)
class Topics:
    root: str

    @property
    def challenge(self) -> str:
        return f"{self.root}/challenge"

    def of(self, node_id: str, kind: Kind) -> str:
        level = "".join(quote(char, safe="") if char in "/+#%" else char for char in node_id)
        return f"{self.root}/routers/{level}/{kind}"

    def of_all(self, kind: Kind) -> str:
        return f"{self.root}/routers/+/{kind}"

    @staticmethod
    def split(topic: str) -> tuple[str, str]:
        """The node id and the kind."""
        level, _, kind = topic.rpartition("/")
        return unquote(level.rpartition("/")[2]), kind


def router_key(control_key: bytes, node_id: str) -> bytes:
    """Each router has a key of its own, so a stolen one can neither speak for nor command another."""
    return blake2s(node_id.encode(), key=control_key, person=b"fm-enrol").digest()


def seal(key: bytes, kind: Kind, message: Any) -> bytes:
    body: bytes = msgpack.packb(message, default=as_map)
    return VERSION + _mac(key, kind, body) + body


def unseal(keys: tuple[bytes, ...], kind: Kind, payload: bytes) -> tuple[bytes, Any]:
    """The key that fits, and the content. Nothing is decoded before it is known to be authentic."""
    if len(payload) > MOST_BYTES[kind]:
        raise RefusedError("oversized")
    version, mac, body = payload[:1], payload[1 : 1 + MAC_BYTES], payload[1 + MAC_BYTES :]
    if version != VERSION or not body:
        raise RefusedError("malformed")
    for key in keys:
        if hmac.compare_digest(mac, _mac(key, kind, body)):
            try:
                return key, msgpack.unpackb(body, use_list=False)
            except (ValueError, TypeError, msgpack.UnpackException):
                raise RefusedError("malformed") from None
    raise RefusedError("bad_mac")


def _mac(key: bytes, kind: Kind, body: bytes) -> bytes:
    return blake2s(body, key=key, digest_size=MAC_BYTES, person=kind.encode()).digest()


def as_map(message: Any) -> dict[str, Any]:
    """A dataclass's fields, less those that have their default."""
    values = ((field, getattr(message, field.name)) for field in dataclasses.fields(message))
    return {field.name: value for field, value in values if value != field.default}


def build(kind: type[T], content: Any) -> T:
    """A message from what msgpack or JSON decoded, with every type checked."""
    try:
        message: T = _convert(kind, content)
    except (TypeError, ValueError):
        raise RefusedError("malformed") from None
    return message


_hints = cache(get_type_hints)


def _convert(kind: Any, value: Any) -> Any:
    if isinstance(kind, UnionType):
        return None if value is None else _convert(get_args(kind)[0], value)
    if get_origin(kind) is tuple and isinstance(value, list | tuple):
        return tuple(_convert(get_args(kind)[0], item) for item in value)
    if isinstance(value, dict) and dataclasses.is_dataclass(kind) and isinstance(kind, type):
        fields = _hints(kind).items()
        return kind(**{name: _convert(hint, value[name]) for name, hint in fields if name in value})
    if kind is float and type(value) in (int, float) and math.isfinite(value):
        return float(value)
    if kind is float or type(value) is not kind:
        raise TypeError(f"expected {kind}")
    return value
