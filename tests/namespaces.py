"""Labs for tests: the `open_lab` fixture, and a short way to write a small mesh."""

import os
from contextlib import ExitStack
from itertools import pairwise

import pytest

from fairmesh.network import Network
from fairmesh_lab.lab import Lab, NoNamespacesError

LOG_LINES_SHOWN = 25


def mesh(*chains, uplink_mbps=100, links=None, nodes=None, **every_link):
    """`mesh("a-b-g1", "b-g2")`. Names that start with g are gateways.

    `links={"a-b": {...}}` and `nodes={"a": {...}}` set the properties of single links and routers.
    """
    pairs = dict.fromkeys(pair for chain in chains for pair in pairwise(chain.split("-")))
    names = dict.fromkeys(name for chain in chains for name in chain.split("-"))
    wired = {"gateway": True, "uplink_mbps": uplink_mbps}
    every_link = {"capacity_mbps": 20} | every_link
    return Network(
        nodes=[
            {"id": name, "properties": (wired if name.startswith("g") else {}) | (nodes or {}).get(name, {})}
            for name in names
        ],
        links=[
            {"source": a, "target": b, "properties": every_link | (links or {}).get(f"{a}-{b}", {})}
            for a, b in pairs
        ],
    )


def lab_or_skip(network, **options):
    try:
        return Lab(network, **options)
    except NoNamespacesError as error:
        pytest.skip(str(error))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """In CI, a lab test may be skipped only for want of community data, which is not ours to ship."""
    report = yield
    needs_a_lab = item.get_closest_marker("lab") or "open_lab" in getattr(item, "fixturenames", ())
    if os.environ.get("CI") and needs_a_lab and report.skipped and not hasattr(report, "wasxfail"):
        reason = str(call.excinfo.value)
        if "FAIRMESH_DATA" not in reason:
            report.outcome, report.longrepr = "failed", f"in CI, every lab test must run: {reason}"
    return report


def print_logs(lab):
    for router in lab.routers.values():
        for daemon in router.daemons.values():
            if lines := daemon.log().splitlines()[-LOG_LINES_SHOWN:]:
                print(f"--- {daemon.name} on {router.name}", *lines, sep="\n")


@pytest.fixture
def open_lab():
    """Makes labs that end with the test. pytest shows the daemons' logs if it fails."""
    with ExitStack() as labs:

        def open_one(network, **options):
            lab = labs.enter_context(lab_or_skip(network, **options))
            labs.callback(print_logs, lab)
            return lab

        yield open_one
