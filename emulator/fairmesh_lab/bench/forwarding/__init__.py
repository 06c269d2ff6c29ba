"""What the agent costs the packets that a router forwards, and what many connections cost the agent."""

from fairmesh.report.view import Table
from fairmesh_lab.bench import peers
from fairmesh_lab.bench.forwarding import connections, throughput
from fairmesh_lab.bench.peers import BUSY_CPU_SHARE, DEFAULT_BABELD, FAIRMESH, RELEASE, RESIDENT_MIB
from fairmesh_lab.bench.section import Inputs, Section, Target

_KEPT_SHARE = 0.9


def run(inputs: Inputs) -> Section:
    peers.prepare()
    rounds, count, hold_s = (50, 400, 2.0) if inputs.quick else (1000, 20_000, 60.0)
    rates = throughput.measure(rounds)
    held = {name: connections.hold(name, count, hold_s) for name in (FAIRMESH, RELEASE, DEFAULT_BABELD)}

    worst = min(rates, key=lambda rate: rate.kept[FAIRMESH])
    ours = held[FAIRMESH]
    targets = [
        Target(
            f"forwarding keeps {_KEPT_SHARE:.0%} of its throughput without the agent",
            f"{worst.kept[FAIRMESH]:.0%} at worst: {worst.title}",
            worst.kept[FAIRMESH] >= _KEPT_SHARE,
        ),
        Target(
            f"with {count:,} open connections, the busiest agent within {RESIDENT_MIB} MiB and "
            f"{BUSY_CPU_SHARE:.0%} of a core",
            f"{ours.resident_mib:.1f} MiB and {ours.cpu_share:.2%}, with {ours.alive:,} alive at the end",
            ours.resident_mib <= RESIDENT_MIB and ours.cpu_share <= BUSY_CPU_SHARE and ours.alive == count,
        ),
    ]
    method = (
        "A client on a LAN talks to the Internet host in the [namespace lab](lab.md), over links without a "
        "rate limit, so the processor sets the pace. Throughput is that of one TCP connection in packets of "
        f"full size, without offload. Labs with static routes and with agents take {rounds:,} turns of "
        "128 KiB each, and their median rates are compared. One core does the work of both ends as well, "
        "which hides some of the agent's cost, so the table also gives the time that it adds to a packet. "
        "On the longer paths, that is the cost of two routers together."
        f"\n\nThen {connections.CLIENT_ADDRESSES} addresses on a LAN open {count:,} TCP connections, each "
        f"to another pair of addresses, and hold them for {hold_s:g} s. Each echoes a byte every "
        f"{connections.ECHO_EVERY_S:g} s. There are two gateways. The figures include the opening, but not "
        f"the kernel's memory. {peers.about_babeld()}."
    )
    connection_rows = [
        [name, f"{each.alive:,}", f"{each.resident_mib:.1f}", f"{each.cpu_share:.2%}"]
        for name, each in held.items()
    ]
    tables = [
        throughput.table(rates),
        Table(
            f"{count:,} connections",
            ["", "alive at the end", "peak memory, MiB", "CPU, of a core"],
            connection_rows,
        ),
    ]
    return Section("Forwarding", method, targets, tables)
