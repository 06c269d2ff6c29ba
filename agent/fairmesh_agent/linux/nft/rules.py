"""Matches and actions. A rule is any of them, joined with +.

Each is built as the nft command would build it, so that a listing of our table can be loaded again.
"""

import os
import socket
import struct
from functools import lru_cache

from fairmesh_agent.linux.netlink import attribute, nested, u32
from fairmesh_agent.protocol.base.effects import Prefix

_VERDICT_REGISTER, _REGISTER, _FIRST_WORD_REGISTER = 0, 1, 8
_DROP, _ACCEPT, _JUMP, _GOTO, _RETURN = 0, 1, -3, -4, -5
_META_MARK, _META_IIF, _META_OIF, _META_IIF_TYPE, _META_FAMILY, _META_PROTOCOL = 3, 6, 7, 8, 15, 16
_CT_STATE, _CT_DIRECTION, _CT_STATUS, _CT_MARK = range(4)
_STATE_ESTABLISHED, _STATE_NEW = 2, 8
_STATUS_CONFIRMED, _STATUS_NAT = 8, 0x30
_EQUAL, _UNEQUAL, _BELOW, _AT_LEAST = 0, 1, 2, 5
_LINK_HEADER, _NETWORK_HEADER, _TRANSPORT_HEADER = range(3)
_FAMILY = {4: 2, 6: 10}
_TTL_OFFSET = {4: 8, 6: 7}
_IPV4_CHECKSUM_OFFSET = 10
_SOURCE_OFFSET = {4: 12, 6: 8}
_DESTINATION_OFFSET = {4: 16, 6: 24}
ADDRESS_BYTES = {4: 4, 6: 16}
_INTERFACE_NAME_BYTES = 16
_TCP_FLAGS_OFFSET, _SYN, _RST, _MSS_OPTION = 13, b"\x02", b"\x04", b"\x02"
_REMEMBERED = 128


@lru_cache(_REMEMBERED)
def field(kind: int, value: str | int) -> bytes:
    return attribute(kind, value.encode() + b"\0" if isinstance(value, str) else struct.pack("!i", value))


# Where a packet passes.


@lru_cache(_REMEMBERED)
def arrives_on(interface: str) -> bytes:
    return _meta(_META_IIF) + _equals(_name(interface))


def arrives_elsewhere(interface: str) -> bytes:
    return _meta(_META_IIF) + _compare(_UNEQUAL, _name(interface))


@lru_cache(_REMEMBERED)
def leaves_on(interface: str) -> bytes:
    return _meta(_META_OIF) + _equals(_name(interface))


def sent_by(mac: bytes) -> bytes:
    is_ethernet = _meta(_META_IIF_TYPE) + _equals(struct.pack("H", 1))
    return is_ethernet + _header(len(mac), len(mac), _LINK_HEADER) + _equals(mac)


# Its headers.


@lru_cache(_REMEMBERED)
def sent_from(prefix: Prefix) -> bytes:
    return _within(prefix, _SOURCE_OFFSET[prefix.version])


@lru_cache(_REMEMBERED)
def addressed_to(prefix: Prefix) -> bytes:
    return _within(prefix, _DESTINATION_OFFSET[prefix.version])


def is_tcp() -> bytes:
    return _meta(_META_PROTOCOL) + _equals(bytes([socket.IPPROTO_TCP]))


def is_tcp_syn() -> bytes:
    return is_tcp() + _header(_TCP_FLAGS_OFFSET, 1, _TRANSPORT_HEADER) + _has_any(_SYN)


def is_tcp_reset() -> bytes:
    return is_tcp() + _header(_TCP_FLAGS_OFFSET, 1, _TRANSPORT_HEADER) + _has_any(_RST)


def to_udp_port(port: int) -> bytes:
    is_udp = _meta(_META_PROTOCOL) + _equals(bytes([socket.IPPROTO_UDP]))
    return is_udp + _header(2, 2, _TRANSPORT_HEADER) + _equals(struct.pack("!H", port))


def has_ttl(version: int, ttl: int) -> bytes:
    return _header(_TTL_OFFSET[version], 1) + _equals(bytes([ttl]))


def has_ttl_of_at_least(version: int, ttl: int) -> bytes:
    return _header(_TTL_OFFSET[version], 1) + _compare(_AT_LEAST, bytes([ttl]))


def set_ttl(version: int, ttl: int) -> bytes:
    offset = _TTL_OFFSET[version]
    store = field(5, _REGISTER), field(2, _NETWORK_HEADER), field(3, offset)
    if version == 6:  # some kernels refuse a write that covers the next header's number
        value = _expression("immediate", field(1, _REGISTER), _data(2, bytes([ttl])))
        return value + _expression("payload", *store, field(4, 1))
    # IPv4's checksum is mended in whole words, so the byte beside the TTL is written back as it was.
    word = _header(offset, 2) + _bitwise(b"\0\xff", bytes([ttl, 0]))
    return word + _expression("payload", *store, field(4, 2), field(6, 1), field(7, _IPV4_CHECKSUM_OFFSET))


@lru_cache(_REMEMBERED)
def limit_segments(version: int, size_bytes: int) -> bytes:
    """Lower the segment size that a TCP SYN asks for. The kernel never raises it."""
    size = _expression("immediate", field(1, _REGISTER), _data(2, struct.pack("!H", size_bytes)))
    option = field(7, _REGISTER), attribute(2, _MSS_OPTION), field(3, 2), field(4, 2), field(6, 1)
    return _is_version(version) + size + _expression("exthdr", *option)


# Marks. Bits outside the mask are other programs', and stay.


def is_marked(mask: int) -> bytes:
    return _meta(_META_MARK) + _has_any(u32(mask))


def has_mark(mark: int, mask: int) -> bytes:
    return _meta(_META_MARK) + _bitwise(u32(mask)) + _equals(u32(mark))


@lru_cache(_REMEMBERED)
def set_mark(mark: int, mask: int) -> bytes:
    store = _expression("meta", field(3, _REGISTER), field(2, _META_MARK))
    return _meta(_META_MARK) + _bitwise(u32(~mask & 0xFFFF_FFFF), u32(mark)) + store


@lru_cache(_REMEMBERED)
def has_connection_mark(mark: int, mask: int) -> bytes:
    return _connection(_CT_MARK) + _bitwise(u32(mask)) + _equals(u32(mark))


@lru_cache(_REMEMBERED)
def set_connection_mark(mark: int, mask: int) -> bytes:
    store = _expression("ct", field(4, _REGISTER), field(2, _CT_MARK))
    return _connection(_CT_MARK) + _bitwise(u32(~mask & 0xFFFF_FFFF), u32(mark)) + store


# Its connection.


def is_reply() -> bytes:
    return _connection(_CT_DIRECTION) + _equals(b"\1")


def is_answer() -> bytes:
    """A reply that is no ICMP error."""
    return is_reply() + _connection(_CT_STATE) + _has_any(u32(_STATE_ESTABLISHED))


def is_new() -> bytes:
    return _connection(_CT_STATE) + _has_any(u32(_STATE_NEW))


def is_old_and_untranslated() -> bytes:
    """NAT is decided at a connection's first packet, and never again."""
    status = _connection(_CT_STATUS) + _bitwise(u32(_STATUS_CONFIRMED | _STATUS_NAT))
    return status + _equals(u32(_STATUS_CONFIRMED))


def leave_untracked() -> bytes:
    return _expression("notrack")


# Sets of source addresses, alone or with the destination.


@lru_cache(_REMEMBERED)
def is_in(name: str, version: int, with_destination: bool) -> bytes:
    return _addresses(version, with_destination) + _expression("lookup", field(1, name), field(2, _REGISTER))


@lru_cache(_REMEMBERED)
def remember_in(name: str, version: int, with_destination: bool) -> bytes:
    update = field(1, name), field(3, 1), field(4, _REGISTER)
    return _addresses(version, with_destination) + _expression("dynset", *update)


# The rest.


@lru_cache(_REMEMBERED)
def by_chance(wins: int, draws: int) -> bytes:
    draw = _expression("numgen", field(1, _REGISTER), field(2, draws), field(3, 1))
    swap = field(1, _REGISTER), field(2, _REGISTER), field(3, 1), field(4, 4), field(5, 4)
    return draw + _expression("byteorder", *swap) + _compare(_BELOW, struct.pack("!I", wins))


@lru_cache(_REMEMBERED)
def count(counter: str) -> bytes:
    return _expression("objref", field(1, 1), field(2, counter))


def jump(chain: str) -> bytes:
    return _verdict(field(1, _JUMP), field(2, chain))


@lru_cache(_REMEMBERED)
def goto(chain: str) -> bytes:
    return _verdict(field(1, _GOTO), field(2, chain))


def leave_chain() -> bytes:
    return _verdict(field(1, _RETURN))


def accept() -> bytes:
    """It ends our chains for this hook. The firewall's still have their say."""
    return _verdict(field(1, _ACCEPT))


def drop() -> bytes:
    return _verdict(field(1, _DROP))


def reset() -> bytes:
    return is_tcp() + _expression("reject", field(1, 1))


@lru_cache(_REMEMBERED)
def _verdict(*fields: bytes) -> bytes:
    return _expression("immediate", field(1, _VERDICT_REGISTER), nested(2, nested(2, *fields)))


@lru_cache(_REMEMBERED)
def _meta(key: int) -> bytes:
    return _expression("meta", field(1, _REGISTER), field(2, key))


@lru_cache(_REMEMBERED)
def _connection(key: int) -> bytes:
    return _expression("ct", field(1, _REGISTER), field(2, key))


def _name(interface: str) -> bytes:
    return os.fsencode(interface).ljust(_INTERFACE_NAME_BYTES, b"\0")


@lru_cache(_REMEMBERED)
def _is_version(version: int) -> bytes:
    return _meta(_META_FAMILY) + _equals(bytes([_FAMILY[version]]))


def _within(prefix: Prefix, offset: int) -> bytes:
    if not prefix.prefixlen:
        return _is_version(prefix.version)
    mask = prefix.netmask.packed
    address = _header(offset, len(mask)) + _bitwise(mask) + _equals(prefix.network_address.packed)
    return _is_version(prefix.version) + address


def _addresses(version: int, with_destination: bool) -> bytes:
    size = ADDRESS_BYTES[version]
    loads = _is_version(version) + _header(_SOURCE_OFFSET[version], size)
    if with_destination:
        loads += _header(_DESTINATION_OFFSET[version], size, register=_FIRST_WORD_REGISTER + size // 4)
    return loads


@lru_cache(_REMEMBERED)
def _header(offset: int, length: int, base: int = _NETWORK_HEADER, register: int = _REGISTER) -> bytes:
    return _expression("payload", field(1, register), field(2, base), field(3, offset), field(4, length))


@lru_cache(_REMEMBERED)
def _bitwise(kept: bytes, flipped: bytes | None = None) -> bytes:
    in_place = field(1, _REGISTER), field(2, _REGISTER), field(3, len(kept))
    return _expression("bitwise", *in_place, _data(4, kept), _data(5, flipped or bytes(len(kept))))


def _has_any(bits: bytes) -> bytes:
    return _bitwise(bits) + _compare(_UNEQUAL, bytes(len(bits)))


def _equals(value: bytes) -> bytes:
    return _compare(_EQUAL, value)


@lru_cache(_REMEMBERED)
def _compare(operator: int, value: bytes) -> bytes:
    return _expression("cmp", field(1, _REGISTER), field(2, operator), _data(3, value))


def _expression(name: str, *fields: bytes) -> bytes:
    return nested(1, field(1, name), nested(2, *fields))


def _data(kind: int, value: bytes) -> bytes:
    return nested(kind, attribute(1, value))
