"""The protocol as a program, for a Python of any architecture. It answers each line of JSON with another."""

import json
import random
import struct
import sys
from dataclasses import asdict
from ipaddress import ip_network

from fairmesh_agent.protocol.base.effects import NextHop, Send, SetDefault, SetRoute
from fairmesh_agent.protocol.base.settings import Interface, Settings
from fairmesh_agent.protocol.describe import describe
from fairmesh_agent.protocol.router import Router
from fairmesh_agent.protocol.wire import codec


class Peer:
    def platform(self):
        return [8 * struct.calcsize("P"), sys.byteorder]

    def recode(self, bodies):
        """What each body says, and its bytes when it is encoded again."""
        decoded = [codec.decode(bytes.fromhex(body)) for body in bodies]
        return [[repr(found), codec.join([codec.encode(each) for each in found]).hex()] for found in decoded]

    def start(self, name, address, prefixes, uplink_mbps):
        settings = Settings(name, (bytes(range(32)),), tuple(map(ip_network, prefixes)), 3.0, uplink_mbps)
        self.router, self.routes = Router(settings, random.Random(name), 0.0), {}
        effects = self.router.interface_up(Interface("m0", address, 12.0), 0.0)
        return self._carry_out(effects + self.router.set_uplink("up", 0.0))

    def receive(self, packet, source, multicast, now):
        return self._carry_out(
            self.router.receive(bytes.fromhex(packet), NextHop("m0", source), multicast, now)
        )

    def tick(self, now):
        return self._carry_out(self.router.tick(now))

    def status(self, now):
        return asdict(describe(self.router, now)) | {"kernel": self.routes}

    def _carry_out(self, effects):
        for effect in effects:
            if isinstance(effect, SetDefault | SetRoute):
                via = effect.via.address if isinstance(effect.via, NextHop) else effect.via
                self.routes[str(getattr(effect, "prefix", "default"))] = via
        sent = [
            [effect.packet.hex(), effect.address is None] for effect in effects if isinstance(effect, Send)
        ]
        return {"sent": sent, "deadline": self.router.deadline}


if __name__ == "__main__":
    peer = Peer()
    for line in sys.stdin:
        method, *arguments = json.loads(line)
        print(json.dumps(getattr(peer, method)(*arguments)), flush=True)
