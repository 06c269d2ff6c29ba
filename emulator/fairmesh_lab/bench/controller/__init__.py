"""The live controller: a crowd of reporting routers, the agent's memory, and forest roll-outs."""

from fairmesh.network import load_network
from fairmesh.report.view import Table
from fairmesh_lab.bench.controller import crowd, forests
from fairmesh_lab.bench.section import Inputs, Section, Target

METHOD = f"""\
**The crowd.** Simulated routers, each with up to eight neighbours, send sealed reports to the real controller
through Mosquitto. They share one connection, so the broker's own cost is not measured. The figures are the
controller's process: first while it is only scraped, then with the map open, its first layout included.
Memory is the peak so far.

**Roll-outs.** Real agents in the lab, with Mosquitto, are first held to shortest paths. The controller then
plans on what they report, and rolls that out. The service level is that of the kernels' routes on the
network file; the optimum is the planner's proved bound for that file. Every router sends
{forests.RATE_HZ:g} packets a second to the Internet host and back. Lossy links drop some at any time,
so the same streams then run for as long again at rest. The agent's memory is the largest resident size, after
a scrape."""

_LONGEST_OUTAGE_S = 1.0


def run(inputs: Inputs) -> Section:
    """Raises `LabUnavailableError` without Mosquitto or namespaces."""
    many = crowd.measure(50, 1, 1) if inputs.quick else crowd.measure(5000, 10, 20)
    files = [inputs.cases / ("diamond.json" if inputs.quick else "grid25.json")]
    if inputs.real and not inputs.quick and (leipzig := inputs.real / "leipzig-68.json").exists():
        files.append(leipzig)
    rollouts = [forests.roll_out(path.stem, load_network(path)) for path in files]

    agent_mib = max(rollout.agent_mib for rollout in rollouts)
    targets = [
        Target(
            f"{many.routers:,} reporting routers take under half a core and 500 MiB",
            f"{many.unwatched.core_share:.2f} of a core and {many.unwatched.resident_mib:.0f} MiB; "
            f"with the map open, {many.watched.core_share:.2f} and {many.watched.resident_mib:.0f} MiB",
            many.live == many.routers and many.watched.core_share < 0.5 and many.watched.resident_mib < 500,
        ),
        Target(
            "The agent with MQTT and metrics stays within 45 MiB", f"{agent_mib:.1f} MiB", agent_mib <= 45
        ),
        *(target for rollout in rollouts for target in _targets(rollout)),
    ]
    crowd_table = Table(
        "The crowd",
        ["routers", "seen as live", "reports a second", "a roll-out to all, s", "confirmed"],
        [
            [
                f"{many.routers:,}",
                f"{many.live:,}",
                f"{many.reports_per_s:.0f}",
                f"{many.rollout_s:.1f}",
                f"{many.confirmed:,}",
            ]
        ],
    )
    columns = ["network", "before", "after", "optimum", "routers moved", "seconds", "packets lost", "at rest"]
    return Section(
        "The live controller",
        METHOD,
        targets,
        [crowd_table, Table("Roll-outs", columns, [*map(_row, rollouts)])],
    )


def _targets(rollout: forests.RolloutResult) -> list[Target]:
    share, during, at_rest = rollout.after / rollout.optimum, rollout.during, rollout.at_rest
    return [
        Target(
            f"{rollout.name}: after a forest plan, at least 0.99 of the optimum",
            f"{share:.3f}",
            share >= 0.99,
        ),
        Target(
            f"{rollout.name}: no router is cut off on the way (no gap of {_LONGEST_OUTAGE_S:g} s)",
            f"longest gap {during.longest_outage_s:.1f} s; at rest, {at_rest.longest_outage_s:.1f} s",
            during.longest_outage_s < _LONGEST_OUTAGE_S,
        ),
    ]


def _row(rollout: forests.RolloutResult) -> list[str]:
    levels = (f"{level:.3f}" for level in (rollout.before, rollout.after, rollout.optimum))
    losses = (f"{losses.share:.2%}" for losses in (rollout.during, rollout.at_rest))
    return [rollout.name, *levels, str(rollout.moved), f"{rollout.seconds:.1f}", *losses]
