"""Clients behind routers, servers on the Internet host, and the conversations between them."""

import os
import select
import socket
import struct
import threading
from contextlib import suppress
from itertools import product

from fairmesh_lab.lab import INTERNET_ADDRESS
from fairmesh_lab.lab.container import Container

FAMILY = {4: socket.AF_INET, 6: socket.AF_INET6}
ICMP = {4: socket.IPPROTO_ICMP, 6: socket.IPPROTO_ICMPV6}
ECHO_REQUEST = {4: 8, 6: 128}
WHO_PORT, BULK_PORT, BULK_BYTES = 70, 71, 100_000


def cable(one, one_port, other, other_port):
    """Without segmentation offload, whose large packets would slip past an MTU."""
    peer = f"name {other_port} gso_max_segs 1 netns {other.pid}"
    one.batch("ip", [f"link add name {one_port} up gso_max_segs 1 type veth peer {peer}"])
    other.batch("ip", [f"link set {other_port} up"])


def add_lan(router, net4="10.99.200.", net6="fd99:0:0:c8::", announce=True, port="lan"):
    """Returns a client there, at .2 and ::2."""
    client = Container(router._sandbox, "client")
    client.address = {4: f"{net4}2", 6: f"{net6}2"}
    cable(router, port, client, "eth0")
    for host, device, number in ((router, port, 1), (client, "eth0", 2)):
        addresses = f"{net4}{number}/24 dev {device}", f"{net6}{number}/64 dev {device} nodad"
        host.batch("ip", [f"address add {address}" for address in addresses])
    client.batch("ip", ["link set lo up", f"route add default via {net4}1", f"route add default via {net6}1"])
    if announce:
        router.agent.configure(announce=[*router.agent.config["announce"], f"{net4}0/24", f"{net6}/64"])
    return client


def add_line(lab, router, port, number, metric=None, masquerade=True):
    """Another way to the Internet host, in IPv4: 198.19.NUMBER.0/24."""
    cable(router, port, lab.internet, f"line{number}")
    lab.internet.batch("ip", [f"address add 198.19.{number}.1/24 dev line{number}"])
    router.batch("ip", [f"address add 198.19.{number}.2/24 dev {port}"])
    if metric is not None:
        router.batch("ip", [f"route add default via 198.19.{number}.1 metric {metric}"])
    if masquerade:
        chain = "add chain inet gateway out { type nat hook postrouting priority srcnat; }"
        router.batch(
            "nft", ["add table inet gateway", chain, f"add rule inet gateway out oifname {port} masquerade"]
        )
    return f"198.19.{number}.2"


def public_address(lab, gateway, family=4):
    return lab.layout.uplink_address(gateway, family, "gateway").partition("/")[0]


def _in_background(function, *arguments):
    def quietly():
        with suppress(OSError, ValueError):  # the lab has ended
            function(*arguments)

    threading.Thread(target=quietly, daemon=True).start()


def serve(host, addresses=None):
    """At one port, UDP and TCP answer anything with the address that it came from. Another trades blocks."""

    def tell_by_udp(server):
        while True:
            with suppress(TimeoutError):
                _, peer = server.recvfrom(2048)
                with suppress(OSError):
                    server.sendto(peer[0].encode(), peer)

    def accept(server, talk):
        while True:
            with suppress(TimeoutError):
                _in_background(talk, *server.accept())

    def tell_by_tcp(connection, peer):
        with connection:
            while connection.recv(2048):
                connection.sendall(peer[0].encode() + b" ")

    def trade(connection, _):
        with connection, connection.makefile("rb") as received:
            connection.sendall(received.read(BULK_BYTES))

    for address in addresses or INTERNET_ADDRESS.values():
        for kind, port, work in (
            (socket.SOCK_DGRAM, WHO_PORT, (tell_by_udp,)),
            (socket.SOCK_STREAM, WHO_PORT, (accept, tell_by_tcp)),
            (socket.SOCK_STREAM, BULK_PORT, (accept, trade)),
        ):
            server = host.socket(FAMILY[6 if ":" in address else 4], kind)
            server.settimeout(1)
            server.bind((address, port))
            if kind == socket.SOCK_STREAM:
                server.listen()
            _in_background(work[0], server, *work[1:])


def connect(host, address, kind=socket.SOCK_STREAM, port=WHO_PORT, timeout_s=20):
    opened = host.socket(FAMILY[6 if ":" in address else 4], kind)
    opened.settimeout(timeout_s)
    opened.connect((address, port))
    return opened


def ask(opened):
    """The source that the server sees, or None."""
    with suppress(OSError):
        opened.send(b"?")
        return opened.recv(100).decode().split()[-1]
    return None


def seen_as(host, address=INTERNET_ADDRESS[4]):
    """By a new UDP flow."""
    with suppress(OSError), connect(host, address, socket.SOCK_DGRAM, timeout_s=0.5) as opened:
        return ask(opened)
    return None


def transfers(host, address=INTERNET_ADDRESS[4], opened=None):
    """Whether full-size TCP segments go up and come down."""
    block = os.urandom(BULK_BYTES)
    with suppress(OSError), opened or connect(host, address, port=BULK_PORT, timeout_s=5) as connection:
        connection.sendall(block)
        with connection.makefile("rb") as received:
            return received.read() == block
    return False


class Calls:
    """TCP, UDP and ping from each host in both families, each sending 50 times a second during the `with`."""

    def __init__(self, lab, *hosts):
        self.sources = {}
        """For each call, the addresses that the Internet host has seen it come from."""
        self.broken = []
        self._lab, self._heard, self._calls, self._pings = lab, set(), {}, {}
        self._listeners = [lab.internet.socket(FAMILY[f], socket.SOCK_RAW, ICMP[f]) for f in FAMILY]
        for host, (family, address) in product(hosts, INTERNET_ADDRESS.items()):
            for name, kind in (("tcp", socket.SOCK_STREAM), ("udp", socket.SOCK_DGRAM)):
                self._calls[connect(host, address, kind)] = (host.name, family, name), b"?"
            pinger, token = host.socket(FAMILY[family], socket.SOCK_RAW, ICMP[family]), os.urandom(12)
            pinger.connect((address, 0))
            checksum = -((ECHO_REQUEST[family] << 8) + int.from_bytes(token)) % 0xFFFF
            self._calls[pinger] = (
                (host.name, family, "icmp"),
                struct.pack("!BxH", ECHO_REQUEST[family], checksum) + token,
            )
            self._pings[token[4:]] = host.name, family, "icmp"
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._talk)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()

    def gateways(self, from_now=False):
        """Wait until every call is answered again, and name all the gateways that any has used."""
        if from_now:
            self.gateways()
            self.sources = {}
        self._heard = set()
        self._lab.wait_for(
            lambda: self.broken or len(self._heard) == len(self._calls), "all calls to be answered"
        )
        assert self.broken == []
        names = {
            public_address(self._lab, g, family): g for g in self._lab.layout.uplinks for family in FAMILY
        }
        return {names.get(source, source) for sources in self.sources.values() for source in sources}

    def _talk(self):
        while not self._stopping.wait(0.02):
            while ready := select.select([*self._calls, *self._listeners], [], [], 0)[0]:
                if self.broken:
                    return
                for opened in ready:
                    self._attempt(self._hear, opened)
            for opened in self._calls:
                self._attempt(lambda opened: opened.send(self._calls[opened][1]), opened)

    def _attempt(self, action, opened):
        try:
            action(opened)
        except OSError as error:
            if opened.type == socket.SOCK_STREAM:
                self.broken.append((self._calls[opened][0], error))

    def _hear(self, opened):
        data, sender = opened.recvfrom(4096)
        if opened in self._listeners:
            if call := self._pings.get(data[-8:]):
                self.sources.setdefault(call, set()).add(sender[0])
        elif (call := self._calls[opened][0])[2] != "icmp":
            self.sources.setdefault(call, set()).update(data.decode().split())
            self._heard.add(call)
        elif self._pings.get(data[-8:]) == call:
            self._heard.add(call)
