"""Our table, kept equal to a description of it."""

import struct
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from enum import IntEnum
from typing import NamedTuple

from pyroute2.netlink import NETLINK_NETFILTER, NLM_F_ACK, NLM_F_APPEND, NLM_F_CREATE

from fairmesh_agent.linux.netlink import Message, Netlink, attribute, attributes, nested, text
from fairmesh_agent.linux.nft.rules import ADDRESS_BYTES, field

NAME = "fairmesh"
NOTIFICATION_GROUP = 7
BEFORE_TRACKING, BEFORE_FIREWALLS, AFTER_FIREWALLS = -300, -40, 300
AFTER_NAT = -90
"""Only then is it known where a packet is going."""

_SUBSYSTEM = 10
_BATCH_BEGIN, _BATCH_END = 16, 17
_TABLE, _CHAIN, _RULE, _SET, _OBJECT, _FLOWTABLE = 0, 3, 6, 9, 18, 22
_NEW, _GET, _DELETE = range(3)
_GENERATION = 15
_INET_HEADER = struct.pack("!BBH", 1, 0, 0)
_COUNTER = 1
_ADDRESS_TYPE = {4: 7, 6: 8}
_TYPE_BITS = 6
_FILLED_BY_PACKETS = 0x30
_COLLECT_EVERY_MS = 20_000
_SMALL_BATCH_BYTES = 64 * 1024


class Hook(IntEnum):
    PREROUTING = 0
    INPUT = 1
    FORWARD = 2
    OUTPUT = 3
    POSTROUTING = 4


class Commented(NamedTuple):
    rule: bytes
    comment: str


class Chain(NamedTuple):
    rules: Sequence[bytes | Commented]
    hook: Hook | None = None
    priority: int = AFTER_FIREWALLS
    kind: str = "filter"


class Counter(NamedTuple):
    pass


class AddressSet(NamedTuple):
    version: int
    with_destination: bool
    timeout_s: int


Content = Mapping[str, Chain | Counter | AddressSet]
"""By name. A name always stands for the same thing, except that a chain's rules may change."""


class Table:
    """It belongs to no process, so it outlasts a restart, with its counts and sets. Failures are OSErrors."""

    def __init__(self) -> None:
        self._netlink = Netlink(NETLINK_NETFILTER)
        self._counters: dict[bytes, tuple[str, int] | None] = {}
        self.port = self._netlink.port
        self._held: Content | None = None

    def close(self) -> None:
        self._netlink.close()

    @staticmethod
    def is_named_in(notification: Message) -> bool:
        names_a_table = notification.kind & 0xFF != _GENERATION
        return names_a_table and text(attributes(notification.body, len(_INET_HEADER)).get(1)) == NAME

    @staticmethod
    def changes_rules(notification: Message) -> bool:
        """Of any table. Elements of sets do not count, since some resolvers add one for every answer."""
        kind = notification.kind & 0xFF
        return kind < _SET or kind in (_FLOWTABLE + _NEW, _FLOWTABLE + _DELETE)

    def distrust(self) -> None:
        """Somebody else has changed it."""
        self._held = None

    def hold(self, content: Content) -> None:
        """Make all the changes at one instant, or none."""
        held, self._held = self._held, None
        if held is not None:
            with suppress(OSError):
                self._commit(self._changes(held, content))
                self._held = content
                return
        try:
            self._commit(self._overwrite(content))
        except OSError:  # what is there has our names, but is something else
            self._commit([_message(_TABLE, _NEW), _message(_TABLE, _DELETE), *self._anew(content)])
        self._held = content

    def remove(self) -> None:
        self._held = None
        with suppress(OSError):
            self._commit([_message(_TABLE, _DELETE)])

    def read_counted_bytes(self) -> dict[str, int]:
        """Eight times a second, so counters that have not moved are not decoded again."""
        known = self._counters
        self._counters = {body: known.get(body) or _read_counter(body) for body in self._dump(_OBJECT)}
        return dict(filter(None, self._counters.values()))

    def read_comments(self) -> list[tuple[str, str]]:
        """Each with the name of its chain."""
        return [(text(fields[2]), text(fields[7][2:])) for fields in self._list(_RULE) if 7 in fields]

    def read_offloading_tables(self) -> list[str]:
        """The names of all tables, of any family, that have a flowtable."""
        request = _message(_FLOWTABLE, _GET)
        replies = self._netlink.dump(request.kind, bytes(len(_INET_HEADER)))
        return sorted({text(attributes(reply.body, len(_INET_HEADER))[1]) for reply in replies})

    def _dump(self, kind: int) -> list[bytes]:
        """Not every kernel leaves out other tables' objects."""
        request = _message(kind, _GET)
        with suppress(FileNotFoundError):
            return [reply.body for reply in self._netlink.dump(request.kind, request.body)]
        return []

    def _list(self, kind: int) -> Iterator[dict[int, bytes]]:
        return filter(None, map(_our_fields, self._dump(kind)))

    def _overwrite(self, content: Content) -> list[Message]:
        """Whatever is there. Sets and counters that are still wanted keep what they hold."""
        changes = [_message(_TABLE, _NEW, field(2, 0)), _message(_RULE, _DELETE)]
        changes += [_delete(text(fields[3]), Chain(())) for fields in self._list(_CHAIN)]
        present: dict[str, Chain | Counter | AddressSet] = {}
        for kind, sample in ((_SET, AddressSet(4, False, 0)), (_OBJECT, Counter())):
            names = (text(fields[2]) for fields in self._list(kind))
            present |= {name: content.get(name, sample) for name in names if not name.startswith("__")}
        return changes + self._changes(present, content)

    def _anew(self, content: Content) -> list[Message]:
        return [_message(_TABLE, _NEW), *self._changes({}, content)]

    @staticmethod
    def _changes(old: Content, new: Content) -> list[Message]:
        changes = [_create(name, item) for name, item in new.items() if name not in old]
        for name, item in old.items():
            if isinstance(item, Chain) and item != new.get(name):
                changes.append(_message(_RULE, _DELETE, field(2, name)))
        for name, item in new.items():
            if isinstance(item, Chain) and item != old.get(name):
                changes += (_append(name, rule) for rule in item.rules)
        return changes + [_delete(name, item) for name, item in old.items() if name not in new]

    def _commit(self, changes: list[Message]) -> None:
        if not changes:
            return
        bracket = struct.pack("!BBH", 0, 0, _SUBSYSTEM)
        *first, last = changes
        acknowledged = last._replace(flags=last.flags | NLM_F_ACK)
        begin, end = Message(_BATCH_BEGIN, 0, bracket), Message(_BATCH_END, 0, bracket)
        if (size := sum(len(change.body) for change in changes)) > _SMALL_BATCH_BYTES:
            self._netlink.allow_sending(2 * size)
        try:
            list(self._netlink.exchange(begin, *first, acknowledged, end))
        except OSError:
            self._netlink.discard_replies()
            raise


def _create(name: str, item: Chain | Counter | AddressSet) -> Message:
    if isinstance(item, Counter):
        return _message(_OBJECT, _NEW, field(2, name), field(3, _COUNTER), nested(4))
    if isinstance(item, AddressSet):
        key_type, key_bytes = _ADDRESS_TYPE[item.version], ADDRESS_BYTES[item.version]
        if item.with_destination:
            key_type, key_bytes = key_type << _TYPE_BITS | key_type, 2 * key_bytes
        key = field(3, _FILLED_BY_PACKETS), field(4, key_type), field(5, key_bytes), field(10, 0)
        expiry = attribute(11, struct.pack("!Q", 1000 * item.timeout_s)), field(12, _COLLECT_EVERY_MS)
        return _message(_SET, _NEW, field(2, name), *key, *expiry)
    if item.hook is None:
        return _message(_CHAIN, _NEW, field(3, name))
    position = nested(4, field(1, item.hook), field(2, item.priority))
    return _message(_CHAIN, _NEW, field(3, name), position, field(7, item.kind))


def _delete(name: str, item: Chain | Counter | AddressSet) -> Message:
    if isinstance(item, Counter):
        return _message(_OBJECT, _DELETE, field(2, name), field(3, _COUNTER))
    if isinstance(item, AddressSet):
        return _message(_SET, _DELETE, field(2, name))
    return _message(_CHAIN, _DELETE, field(3, name))


def _append(chain: str, rule: bytes | Commented) -> Message:
    comment = b""
    if isinstance(rule, Commented):
        words = rule.comment.encode() + b"\0"
        rule, comment = rule.rule, attribute(7, bytes([0, len(words)]) + words)
    message = _message(_RULE, _NEW, field(2, chain), nested(4, rule), comment)
    return message._replace(flags=NLM_F_CREATE | NLM_F_APPEND)


def _our_fields(body: bytes) -> dict[int, bytes] | None:
    fields = attributes(body, len(_INET_HEADER))
    return fields if text(fields[1]) == NAME else None


def _read_counter(body: bytes) -> tuple[str, int] | None:
    fields = _our_fields(body)
    return (text(fields[2]), int.from_bytes(attributes(fields[4])[1], "big")) if fields else None


def _message(kind: int, verb: int, *fields: bytes) -> Message:
    body = _INET_HEADER + field(1, NAME) + b"".join(fields)
    return Message(_SUBSYSTEM << 8 | kind + verb, NLM_F_CREATE if verb == _NEW else 0, body)
