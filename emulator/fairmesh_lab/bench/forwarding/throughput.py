"""One TCP connection at full speed, with and without agents."""

import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from statistics import median
from typing import NamedTuple

from fairmesh.report.view import Table
from fairmesh_lab.bench.forwarding.rig import FAR, NEAR, ROUTER, wire
from fairmesh_lab.bench.peers import FAIRMESH, RELEASE
from fairmesh_lab.lab import Lab
from fairmesh_lab.lab.clients import Client
from fairmesh_lab.lab.flows import use_cubic
from fairmesh_lab.lab.layout import INTERNET_PREFIX_V4
from fairmesh_lab.lab.static import static_routes

_STATIC = "static routes"
_AGENTS = (FAIRMESH, RELEASE)
_ONE_HOP, _TWO_HOPS = "through a gateway", "through a router and its gateway"
_MOVED = "through a router and its former gateway"
_PATIENCE_S = 10.0
_PACKET_BITS = 8 * 1448
_TURN = memoryview(bytearray(2**17))
"""Over in a millisecond, so that most turns have the core to themselves even on a busy machine."""

Ends = tuple[socket.socket, socket.socket]
"""The client's, then the server's."""


class Rate(NamedTuple):
    title: str
    static_mbps: float
    kept: dict[str, float]
    """By daemon, as a share of that. 0 where the connection broke."""


def measure(rounds: int) -> list[Rate]:
    with ExitStack() as labs:
        paths = {name: labs.enter_context(_connections(name)) for name in (_STATIC, *_AGENTS)}
        rates = []
        for path in paths[_STATIC]:
            for direction, step in (("up", 1), ("down", -1)):
                turns = [{name: _mbps(*paths[name][path][::step]) for name in paths} for _ in range(rounds)]
                mbps = {name: median(turn[name] for turn in turns) for name in paths}
                kept = {name: mbps[name] / mbps[_STATIC] for name in _AGENTS}
                rates.append(Rate(f"{direction} {path}", mbps[_STATIC], kept))
    return rates


@contextmanager
def _connections(name: str) -> Iterator[dict[str, Ends]]:
    """By path. One began before the router changed its gateway, and so may need a tunnel."""
    experiment = wire(FAIRMESH if name == _STATIC else name)
    with experiment.lab as lab, ExitStack() as held:
        behind_router, behind_gateway = lab.add_client(ROUTER), lab.add_client(NEAR)
        lab[NEAR].agent.configure(pin_gateway=NEAR)
        if name == _STATIC:
            held.enter_context(static_routes(lab, {ROUTER: NEAR}))
        else:
            lab[ROUTER].agent.configure(pin_gateway=FAR)
            experiment.start()
            lab.wait_for(lambda: lab.path(ROUTER) == [ROUTER, FAR], "the router to obey its pin")
        moved = _connect(lab, behind_router)
        if name != _STATIC:
            lab[ROUTER].agent.reload(pin_gateway=NEAR)
            lab.wait_for(lambda: lab.path(ROUTER) == [ROUTER, NEAR], "the router to change its gateway")
        paths = {
            _ONE_HOP: _connect(lab, behind_gateway),
            _TWO_HOPS: _connect(lab, behind_router, 2),
            _MOVED: moved,
        }
        for _, accepted in paths.values():
            held.enter_context(accepted)
        yield paths


def _connect(lab: Lab, client: Client, server: int = 1) -> Ends:
    """An agent keeps a client on one gateway for one server, so another server makes a fresh choice."""
    address = str(INTERNET_PREFIX_V4[server])
    lab.internet.batch("ip", [f"address replace {address} dev lo"])
    near = client.socket(kind=socket.SOCK_STREAM)
    with lab.internet.socket(kind=socket.SOCK_STREAM) as listener:
        for opened in (near, listener):
            use_cubic(opened)
            opened.settimeout(30)
        listener.bind((address, 0))
        listener.listen()
        near.connect(listener.getsockname())
        far = listener.accept()[0]
    near.setblocking(False)
    far.setblocking(False)
    return near, far


def _mbps(sender: socket.socket, receiver: socket.socket) -> float:
    """Of one turn, or 0 if the connection is broken.

    The kernel forwards a packet within the call that sends it, so one thread keeps one core busy.
    """
    began_at, sent, received = time.perf_counter(), 0, 0
    with suppress(OSError):
        while received < len(_TURN) and time.perf_counter() - began_at < _PATIENCE_S:
            with suppress(BlockingIOError):
                sent += sender.send(_TURN[sent:]) if sent < len(_TURN) else 0
            with suppress(BlockingIOError):
                received += receiver.recv_into(_TURN, 0, socket.MSG_TRUNC)
    if received < len(_TURN):
        sender.close()
        return 0.0
    return 8 * received / 1e6 / (time.perf_counter() - began_at)


def table(rates: list[Rate]) -> Table:
    def cell(rate: Rate, name: str) -> str:
        if not (kept := rate.kept[name]):
            return "the connection breaks"
        return f"{kept:.0%} ({_PACKET_BITS / rate.static_mbps * (1 / kept - 1):+.2f} µs a packet)"

    rows = [
        [rate.title, f"{rate.static_mbps:,.0f}", *(cell(rate, name) for name in _AGENTS)] for rate in rates
    ]
    return Table(
        "Throughput, as a share of that with static routes", ["", f"{_STATIC}, Mbit/s", *_AGENTS], rows
    )
