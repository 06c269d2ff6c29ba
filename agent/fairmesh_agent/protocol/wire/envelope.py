"""The envelope around every packet: version, sender's index, counter, body, MAC.

As in RFC 8967, the index is drawn afresh whenever the counter starts again, so that replays can be told
without a clock or any saved state, and the MAC also covers the addresses.
"""

import struct
from collections.abc import Sequence
from enum import StrEnum
from hashlib import blake2s
from hmac import compare_digest

PORT = 6698
GROUP = "ff02::6d65:7368"
VERSION = 1

MAX_PACKET_BYTES = 1232
FRAME_OVERHEAD_BYTES = 14 + 40 + 8  # Ethernet, IPv6, UDP
INDEX_BYTES = 8
LAST_COUNTER = 2**32 - 1

_HEADER = struct.Struct(f"!B{INDEX_BYTES}sI")
_MAC_BYTES = 16
MAX_BODY_BYTES = MAX_PACKET_BYTES - _HEADER.size - _MAC_BYTES
_NO_KEY = (b"",)


class Reason(StrEnum):
    """Why a packet, or a part of one, was dropped."""

    BAD_SIZE = "bad_size"
    BAD_MAC = "bad_mac"
    BAD_VERSION = "bad_version"
    MALFORMED = "malformed"
    REPLAYED = "replayed"
    UNVERIFIED = "unverified"
    FILTERED_PREFIX = "filtered_prefix"
    OVER_LIMIT = "over_limit"


class BadPacketError(Exception):
    def __init__(self, reason: Reason) -> None:
        super().__init__(reason)
        self.reason = reason


def _mac(key: bytes, source: str, destination: str | None, content: bytes) -> bytes:
    addresses = f"{source} {destination or GROUP} ".encode()
    return blake2s(addresses + content, key=key, digest_size=_MAC_BYTES).digest()


def seal(
    keys: Sequence[bytes], source: str, destination: str | None, index: bytes, counter: int, body: bytes
) -> bytes:
    content = _HEADER.pack(VERSION, index, counter) + body
    return content + _mac((keys or _NO_KEY)[0], source, destination, content)


def unseal(
    keys: Sequence[bytes], source: str, destination: str | None, packet: bytes
) -> tuple[bytes, int, bytes]:
    """The index, counter and body of an authentic packet. Nothing is decoded before the MAC is checked."""
    if not _HEADER.size + _MAC_BYTES <= len(packet) <= MAX_PACKET_BYTES:
        raise BadPacketError(Reason.BAD_SIZE)
    content, mac = packet[:-_MAC_BYTES], packet[-_MAC_BYTES:]
    for key in keys or _NO_KEY:
        if compare_digest(mac, _mac(key, source, destination, content)):
            break
    else:
        raise BadPacketError(Reason.BAD_MAC)
    version, index, counter = _HEADER.unpack_from(content)
    if version != VERSION:
        raise BadPacketError(Reason.BAD_VERSION)
    return index, counter, content[_HEADER.size :]
