"""Messages to msgpack and back. The decoder follows the annotations in `messages`, and trusts nothing."""

import struct
from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin, get_type_hints

import msgpack

from fairmesh_agent.protocol.wire.envelope import BadPacketError, Reason
from fairmesh_agent.protocol.wire.messages import (
    KINDS,
    LARGEST,
    SHADOW_KINDS,
    ExitPrices,
    ForestMessage,
    Hello,
    Message,
    Offer,
    RadioState,
    Resource,
    RoundStart,
    Sent,
    Shadow,
)

_Reader = Callable[[Any], Any]

_NUMBERS = {kind: number for number, kind in KINDS.items()}
_SHADOWED = {SHADOW_KINDS + _NUMBERS[kind]: kind for kind in get_args(ForestMessage)}
_PACKED: dict[Any, struct.Struct] = {
    Resource: struct.Struct("!I?fff"),
    Sent: struct.Struct("!IHf"),
    RadioState: struct.Struct("!IHfff"),
}
"""Lists of these are long, and travel as bytes. Each has two names, and then its figures."""
_SINGLE = struct.Struct("!f")
_ARRAY = struct.Struct("!BH")
_ARRAY_16 = 0xDC
LIST_OVERHEAD_BYTES = _ARRAY.size


def single(value: float) -> float:
    """The value as it will be after travelling in single precision."""
    return float(_SINGLE.unpack(_SINGLE.pack(max(-LARGEST / 2, min(value, LARGEST / 2))))[0])


def _plain(value: tuple[Any, ...]) -> object:
    if value and (layout := _PACKED.get(type(value[0]))):
        return b"".join([layout.pack(*record) for record in value])
    return list(value)


def _pack_unusual(value: Any) -> object:
    return int(value) if isinstance(value, int) else _plain(value)


# These go out on every link, and nothing that is proved rests on their last digits.
_IN_SINGLE_PRECISION = (Hello, Offer, RoundStart, ExitPrices)
_PACK_DOUBLES = msgpack.Packer(strict_types=True, default=_pack_unusual).pack
_PACK_SINGLES = msgpack.Packer(strict_types=True, default=_pack_unusual, use_single_float=True).pack


def encode(message: Message) -> bytes:
    offset, message = (SHADOW_KINDS, message.message) if isinstance(message, Shadow) else (0, message)
    pack = _PACK_SINGLES if isinstance(message, _IN_SINGLE_PRECISION) else _PACK_DOUBLES
    encoded: bytes = pack([offset + _NUMBERS[type(message)], *message])
    return encoded


def join(encoded: Sequence[bytes]) -> bytes:
    """A packet's body. Messages are encoded one by one, since most go to several neighbours."""
    return _ARRAY.pack(_ARRAY_16, len(encoded)) + b"".join(encoded)


def decode(body: bytes) -> list[Message | None]:
    """The messages in a packet, with None for each that only a later release understands."""
    try:
        return [
            _read_message(_expect(int, number), fields)
            for number, *fields in _expect(tuple, msgpack.unpackb(body, use_list=False))
        ]
    except (ValueError, TypeError, struct.error, msgpack.UnpackException) as error:
        raise BadPacketError(Reason.MALFORMED) from error


class _UnknownValueError(Exception):
    """A member of an enum that a later release has added."""


def _read_message(number: int, fields: list[Any]) -> Any:
    try:
        if number in _SHADOWED:
            return Shadow(_record_reader(_SHADOWED[number])(fields))
        return _record_reader(KINDS[number])(fields) if number in KINDS else None
    except _UnknownValueError:
        return None


def _expect(kind: type, value: Any) -> Any:
    if type(value) is not kind:
        raise TypeError(kind)
    return value


def _number_reader(kind: type, lowest: float, highest: float) -> _Reader:
    kinds = (kind, int)

    def read(value: Any) -> Any:
        if type(value) in kinds and lowest <= value <= highest:
            return value
        raise ValueError(value)

    return read


def _read_packed(kind: Any, packed: Any) -> tuple[Any, ...]:
    records = tuple(map(kind._make, _PACKED[kind].iter_unpack(packed))) if packed != () else ()
    for record in records:
        figures = record[2:]
        if kind is Resource and record.is_share:
            figures = record.level, record.per_mbps, abs(record.weight)
        for figure in figures:
            if not 0 <= figure <= LARGEST:
                raise ValueError(record)
    return records


def _read_name(value: Any) -> bytes:
    if not _expect(str, value).isprintable():
        raise ValueError(value)
    encoded: bytes = value.encode()
    return encoded


def _sized_reader(kind: Any, longest: int) -> _Reader:
    item = get_args(kind)[0] if get_origin(kind) is tuple else None
    read_item = _reader(item) if item is not None and item not in _PACKED else None

    def read(value: Any) -> Any:
        if read_item:
            value = tuple(map(read_item, _expect(tuple, value)))
        elif item is not None:
            value = _read_packed(item, value)
        else:
            _expect(kind, value)
        if len(_read_name(value) if kind is str else value) > longest:
            raise ValueError(longest)
        return value

    return read


def _enum_reader(kind: type[IntEnum]) -> _Reader:
    members = {member.value: member for member in kind}

    def read(value: Any) -> Any:
        if _expect(int, value) not in members:
            raise _UnknownValueError(value)
        return members[value]

    return read


@cache
def _record_reader(kind: Any) -> _Reader:
    readers = [_reader(hint) for hint in get_type_hints(kind, include_extras=True).values()]
    return lambda fields: kind(*[read(field) for read, field in zip(readers, fields, strict=False)])


def _reader(hint: Any) -> _Reader:
    if get_origin(hint) is Annotated:
        kind, *limits = get_args(hint)
        return _number_reader(kind, *limits) if kind in (int, float) else _sized_reader(kind, *limits)
    if get_origin(hint) in (Union, UnionType):
        (present,) = (kind for kind in get_args(hint) if kind is not NoneType)
        read_present = _reader(present)
        return lambda value: None if value is None else read_present(value)
    if hint is bool:
        return lambda value: _expect(bool, value)
    if issubclass(hint, IntEnum):
        return _enum_reader(hint)
    read_record = _record_reader(hint)
    return lambda value: read_record(_expect(tuple, value))
