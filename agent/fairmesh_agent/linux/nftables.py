"""Just enough of nf_tables' netlink language to count and mark packets.

Numbers are of linux/netfilter/nf_tables.h.

pyroute2's classes for these messages cannot be had without its sockets, and decode too slowly to be used
twice a second.
"""

import struct
from collections.abc import Iterable
from enum import IntEnum

from pyroute2.netlink import NETLINK_NETFILTER, NLA_F_NESTED, NLM_F_ACK, NLM_F_APPEND, NLM_F_CREATE

from fairmesh_agent.linux.netlink import Message, Netlink, attribute, attributes
from fairmesh_agent.protocol.base.effects import Prefix

_SUBSYSTEM = 10
_BATCH_BEGIN, _BATCH_END = 16, 17
_NEW_TABLE, _NEW_CHAIN, _NEW_RULE, _DELETE_RULE, _NEW_OBJECT, _GET_OBJECT = 0, 3, 6, 8, 18, 19
_INET_HEADER = struct.pack("!BBH", 1, 0, 0)
_OWNED = 2
_COUNTER = 1
_VERDICT_REGISTER, _REGISTER = 0, 1
_JUMP, _GOTO, _RETURN = -3, -4, -5
_META_MARK, _META_IIF, _META_OIF, _META_FAMILY = 3, 4, 5, 15
_EQUAL, _UNEQUAL, _AT_LEAST = 0, 1, 5
_NETWORK_HEADER = 1
_FAMILY = {4: 2, 6: 10}
_TTL_OFFSET = {4: 8, 6: 7}
_IPV4_CHECKSUM_OFFSET = 10
_SOURCE_OFFSET = {4: 12, 6: 8}
_DESTINATION_OFFSET = {4: 16, 6: 24}
_AFTER_FIREWALLS = 300
_SMALL_BATCH_BYTES = 64 * 1024


class Hook(IntEnum):
    PREROUTING = 0
    INPUT = 1
    FORWARD = 2
    OUTPUT = 3


class Table:
    """An inet table that belongs to our socket: a firewall's reload cannot flush it, nor a crash leave it."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._netlink = Netlink(NETLINK_NETFILTER)
        try:
            self.commit([self._message(_NEW_TABLE, _field(2, _OWNED))])
        except OSError:
            self.close()
            raise

    def close(self) -> None:
        self._netlink.close()

    def commit(self, changes: list[Message]) -> None:
        """Make all the changes at one instant, or none."""
        bracket = struct.pack("!BBH", 0, 0, _SUBSYSTEM)
        *first, last = changes
        acknowledged = last._replace(flags=last.flags | NLM_F_ACK)
        begin, end = Message(_BATCH_BEGIN, 0, bracket), Message(_BATCH_END, 0, bracket)
        if (size := sum(len(change.body) for change in changes)) > _SMALL_BATCH_BYTES:
            self._netlink.allow_sending(2 * size)
        list(self._netlink.exchange(begin, *first, acknowledged, end))

    def new_counter(self, name: str) -> Message:
        return self._message(_NEW_OBJECT, _field(2, name), _field(3, _COUNTER), _nested(4))

    def new_chain(
        self, name: str, hook: Hook | None = None, priority: int = _AFTER_FIREWALLS, kind: str = "filter"
    ) -> Message:
        if hook is None:
            return self._message(_NEW_CHAIN, _field(3, name))
        position = _nested(4, _field(1, hook), _field(2, priority))
        return self._message(_NEW_CHAIN, _field(3, name), position, _field(7, kind))

    def set_rules(self, chain: str, rules: Iterable[bytes]) -> list[Message]:
        """A rule is its matches and actions, joined with +."""
        flush = self._message(_DELETE_RULE, _field(2, chain), flags=0)
        flags = NLM_F_CREATE | NLM_F_APPEND
        return [
            flush,
            *(self._message(_NEW_RULE, _field(2, chain), _nested(4, r), flags=flags) for r in rules),
        ]

    def read_counted_bytes(self) -> dict[str, int]:
        request = self._message(_GET_OBJECT)
        counted = {}
        for reply in self._netlink.dump(request.kind, request.body):
            fields = attributes(reply.body[len(_INET_HEADER) :])
            counted[fields[2].rstrip(b"\0").decode()] = int.from_bytes(attributes(fields[4])[1], "big")
        return counted

    def _message(self, kind: int, *fields: bytes, flags: int = NLM_F_CREATE) -> Message:
        return Message(_SUBSYSTEM << 8 | kind, flags, _INET_HEADER + _field(1, self._name) + b"".join(fields))


def arrives_on(link_index: int) -> bytes:
    return _meta(_META_IIF) + _equals(struct.pack("I", link_index))


def arrives_elsewhere(link_index: int) -> bytes:
    return _meta(_META_IIF) + _compare(_UNEQUAL, struct.pack("I", link_index))


def leaves_on(link_index: int) -> bytes:
    return _meta(_META_OIF) + _equals(struct.pack("I", link_index))


def sent_from(prefix: Prefix) -> bytes:
    return _within(prefix, _SOURCE_OFFSET[prefix.version])


def addressed_to(prefix: Prefix) -> bytes:
    return _within(prefix, _DESTINATION_OFFSET[prefix.version])


def has_ttl(version: int, ttl: int) -> bytes:
    return _header(_TTL_OFFSET[version], 1) + _equals(bytes([ttl]))


def has_ttl_of_at_least(version: int, ttl: int) -> bytes:
    return _header(_TTL_OFFSET[version], 1) + _compare(_AT_LEAST, bytes([ttl]))


def set_ttl(version: int, ttl: int) -> bytes:
    """IPv4's checksum is mended in whole words, so the byte beside the TTL is written back as it was."""
    offset = _TTL_OFFSET[version] // 2 * 2
    kept, new = (b"\0\xff", bytes([ttl, 0])) if version == 4 else (b"\xff\0", bytes([0, ttl]))
    checksum = (_field(6, 1), _field(7, _IPV4_CHECKSUM_OFFSET)) if version == 4 else ()
    store = _field(5, _REGISTER), _field(2, _NETWORK_HEADER), _field(3, offset), _field(4, 2)
    return _header(offset, 2) + _bitwise(kept, new) + _expression("payload", *store, *checksum)


def is_marked(mask: int) -> bytes:
    return _meta(_META_MARK) + _bitwise(struct.pack("I", mask), bytes(4)) + _compare(_UNEQUAL, bytes(4))


def set_mark(mark: int, mask: int) -> bytes:
    """Bits outside the mask are other programs', and stay."""
    changed = _bitwise(struct.pack("I", ~mask & 0xFFFFFFFF), struct.pack("I", mark))
    return _meta(_META_MARK) + changed + _expression("meta", _field(3, _REGISTER), _field(2, _META_MARK))


def count(counter: str) -> bytes:
    return _expression("objref", _field(1, _COUNTER), _field(2, counter))


def jump(chain: str) -> bytes:
    return _verdict(_field(1, _JUMP), _field(2, chain))


def goto(chain: str) -> bytes:
    return _verdict(_field(1, _GOTO), _field(2, chain))


def leave_chain() -> bytes:
    return _verdict(_field(1, _RETURN))


def _verdict(*fields: bytes) -> bytes:
    return _expression("immediate", _field(1, _VERDICT_REGISTER), _nested(2, _nested(2, *fields)))


def _meta(key: int) -> bytes:
    return _expression("meta", _field(1, _REGISTER), _field(2, key))


def _within(prefix: Prefix, offset: int) -> bytes:
    mask = prefix.netmask.packed
    return (
        _meta(_META_FAMILY)
        + _equals(bytes([_FAMILY[prefix.version]]))
        + _header(offset, len(mask))
        + _bitwise(mask, bytes(len(mask)))
        + _equals(prefix.network_address.packed)
    )


def _header(offset: int, length: int) -> bytes:
    load = _field(1, _REGISTER), _field(2, _NETWORK_HEADER), _field(3, offset), _field(4, length)
    return _expression("payload", *load)


def _bitwise(kept: bytes, flipped: bytes) -> bytes:
    in_place = _field(1, _REGISTER), _field(2, _REGISTER), _field(3, len(kept))
    return _expression("bitwise", *in_place, _data(4, kept), _data(5, flipped))


def _equals(value: bytes) -> bytes:
    return _compare(_EQUAL, value)


def _compare(operator: int, value: bytes) -> bytes:
    return _expression("cmp", _field(1, _REGISTER), _field(2, operator), _data(3, value))


def _expression(name: str, *fields: bytes) -> bytes:
    return _nested(1, _field(1, name), _nested(2, *fields))


def _data(kind: int, value: bytes) -> bytes:
    return _nested(kind, attribute(1, value))


def _nested(kind: int, *fields: bytes) -> bytes:
    return attribute(kind | NLA_F_NESTED, b"".join(fields))


def _field(kind: int, value: str | int) -> bytes:
    return attribute(kind, value.encode() + b"\0" if isinstance(value, str) else struct.pack("!i", value))
