"""Connecting to the broker, for agent and controller alike."""

import asyncio
import logging
import random
import re
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import aiomqtt

from fairmesh_agent.config import Broker

if TYPE_CHECKING:
    import ssl

TIMEOUT_S = 8
KEEPALIVE_S = 60
FIRST_PAUSE_S = 0.5
LONGEST_PAUSE_S = 30.0

# The library would log every failed attempt. Our callers say so once.
_QUIET = logging.Logger("mqtt", logging.CRITICAL)


def client_for(
    broker: Broker,
    identifier: str,
    receive: Callable[[str, bytes], None] | None = None,
    will: aiomqtt.Will | None = None,
    tls: "ssl.SSLContext | None" = None,
) -> aiomqtt.Client:
    """Everything is sent at most once: the next report or order repairs whatever was lost.

    `receive` gets each topic and payload as it is read, in place of `messages`. So no backlog can grow, and a
    message costs no task of its own.
    """

    class Unqueued(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, item: aiomqtt.Message) -> None:
            if receive is None:
                super().put_nowait(item)
            else:
                receive(item.topic.value, payload_of(item))

    return aiomqtt.Client(
        broker.host,
        broker.port,
        identifier=identifier,
        username=broker.username,
        password=broker.password,
        tls_context=tls or tls_context(broker),
        will=will,
        logger=_QUIET,
        timeout=TIMEOUT_S,
        keepalive=KEEPALIVE_S,
        queue_type=Unqueued,
        socket_options=[
            (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1),
            # Or TCP would keep trying a dead path for a quarter of an hour.
            (socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, TIMEOUT_S * 1000),
        ],
    )


async def until_disconnected(client: aiomqtt.Client) -> None:
    """Raises `MqttError` then. For a client with `receive`, whose `messages` stay empty."""
    await anext(client.messages)


async def publish(client: aiomqtt.Client, topic: str, payload: bytes, retain: bool = False) -> None:
    """aiomqtt waits with `wait_for`, which in Python 3.11 can swallow a cancellation."""
    task = asyncio.current_task()
    assert task is not None
    cancellations = task.cancelling()
    await client.publish(topic, payload, retain=retain)
    if task.cancelling() > cancellations:
        raise asyncio.CancelledError


def tls_context(broker: Broker) -> "ssl.SSLContext | None":
    if not broker.tls:
        return None
    import ssl  # OpenWrt packages it apart

    context = ssl.create_default_context(cafile=broker.ca_file)
    if broker.cert_file:
        # With no password given, OpenSSL would ask the terminal for that of an encrypted key.
        context.load_cert_chain(broker.cert_file, broker.cert_key_file, password="")
    return context


def pause_s(failures: int, longest_s: float = LONGEST_PAUSE_S) -> float:
    """Doubling, and spread out so that a whole mesh does not come back at one instant."""
    return min(FIRST_PAUSE_S * 2.0 ** min(failures, 16), longest_s) * random.uniform(0.5, 1.0)


def payload_of(message: aiomqtt.Message) -> bytes:
    return bytes(message.payload) if isinstance(message.payload, bytes | bytearray) else b""


def cause_of(failure: BaseException) -> str:
    while isinstance(failure, BaseExceptionGroup):
        failure = failure.exceptions[0]
    cause = str(failure) or type(failure).__name__
    if found := re.search(r"certificate verify failed: (.*?)\.?( \(_ssl.c:\d+\))?$", cause):
        return f"its certificate is refused ({found[1]}): check ca_file, or use `fairmesh setup-broker`"
    return cause


async def wait_for_event(event: asyncio.Event, seconds: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
