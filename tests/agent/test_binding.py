"""The kernel's choice of a gateway for each new connection, given shares that the test sets."""

import json
import sys
from collections import Counter
from subprocess import PIPE

import pytest

from fairmesh_agent.linux.marks import SLOTS
from fairmesh_agent.linux.slots import Slots
from tests.namespaces import mesh

# For each line of shares, opens so many flows from each source to each destination, and prints their slots.
CHOOSER = """
import json, socket, sys
from ipaddress import ip_network
from fairmesh_agent.config import Config, InterfaceConfig
from fairmesh_agent.linux import binding, conntrack, marks
from fairmesh_agent.linux.host import Host
from fairmesh_agent.linux.nft.table import Table
from fairmesh_agent.linux.policy import Exit
from fairmesh_agent.linux.site import Site
from fairmesh_agent.protocol.base.effects import ExitWay
from fairmesh_agent.protocol.base.settings import Settings

mode, table, port = sys.argv[1], Table(), 0
site = Site(Config(Settings("a", (), (ip_network("10.7.0.0/16"),)), (InterfaceConfig("m0"),)), Host({}, []))
exits = {slot: Exit(f"g{slot}", ExitWay.FOREST) for slot in (1, 2, 3)}
for line in sys.stdin:
    shares, sticky, sources, destinations = json.loads(line)
    choices = [binding.Choice(ip_network("0.0.0.0/0"), dict(shares), sticky)]
    entrance, chains = binding.entrance(site, binding.PinRules()), binding.exit_chains(exits, mode, "a")
    table.hold({**entrance, **chains, **binding.choice_chains(exits, choices, mode)})
    port += 1
    for source in sources:
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.bind((f"10.7.0.{source}", 0))
            for destination in destinations:
                sender.sendto(b"", (f"192.0.2.{destination}", port))
    found = {slot: len(list(conntrack.read_connections(marks.slot_mark(slot)))) for slot in exits}
    print(json.dumps(list(found.values())), flush=True)
"""


def chooser(open_lab, mode):
    router = open_lab(mesh("a-g1"))["a"]
    router.run("ip route add local 10.7.0.0/16 dev lo; ip route add local 192.0.2.0/24 dev lo")
    process = router.spawn([sys.executable, "-c", CHOOSER, mode], stdin=PIPE, stdout=PIPE)
    so_far = Counter()

    def choose(shares, sticky, sources, destinations):
        print(
            json.dumps([list(shares.items()), sticky, list(sources), list(destinations)]), file=process.stdin
        )
        process.stdin.flush()
        gained = Counter(dict(enumerate(json.loads(process.stdout.readline()), 1))) - so_far
        so_far.update(gained)
        return dict(gained)

    return choose


@pytest.mark.lab
def test_new_connections_follow_the_shares(open_lab):
    chosen = chooser(open_lab, "per-destination")({1: 1, 2: 2, 3: 5}, [1, 2, 3], range(1, 17), range(1, 251))

    # Each margin is at least six standard deviations.
    assert chosen == pytest.approx({1: 500, 2: 1000, 3: 2500}, abs=190)


@pytest.mark.lab
@pytest.mark.parametrize(
    ("mode", "expected"),
    [("per-destination", {1: 1, 2: 3}), ("per-client", {1: 2, 2: 2}), ("forest", {2: 4})],
)
def test_a_client_sticks_to_its_gateway_while_that_takes_new_connections(open_lab, mode, expected):
    choose = chooser(open_lab, mode)
    assert choose({1: 1}, [1, 2], [1], [1]) == {1: 1}

    assert choose({2: 1}, [1, 2], [1, 2], [1, 2]) == expected
    assert choose({3: 1}, [3], [1, 2], [1, 2]) == {3: 4}


def test_a_lost_slot_is_kept_for_its_gateway_and_for_no_other_until_it_is_cleared():
    slots = Slots({5: "old"})
    slots.assign([f"g{n}" for n in range(len(SLOTS) - 1)])
    assert sorted(slots.of.values()) == [slot for slot in SLOTS if slot != 5]

    slots.assign(["old"])
    assert slots.of == {"old": 5}

    slots.assign(["old", "new"])
    assert slots.of["new"] in SLOTS, "with none to spare, a new gateway still gets one"
    assert slots.of["new"] not in slots.lost.values()
