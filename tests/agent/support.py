"""What the agent's tests in namespaces share."""

import json
import sys

from fairmesh_lab.lab import INTERNET_ADDRESS

INTERNET = INTERNET_ADDRESS[4]
PROTOCOL = "70"
IN_CLIENT = "nsenter --net=/run/netns/client"


def online(open_lab, network):
    lab = open_lab(network)
    start(lab)
    return lab


def start(lab):
    lab.start()
    lab.wait_until_online()


def settled(lab, router):
    """Its routes and rules, once it knows all routers and no route is between two tables."""

    def has_all():
        routes = status(router).get("mesh_routes", [])
        below = {name for name in lab.routers if router.name in (lab.path(name) or ())[1:]}
        return (
            len(routes) == 3 * (len(lab.routers) - 1)
            and {route["origin"] for route in routes if route["downlink"]} == below
        )

    lab.wait_for(has_all, f"{router.name} to know all routers")
    return ours(router)


def command(router, *words):
    agent = [sys.executable, "-m", "fairmesh_agent"]
    return router.run([*agent, *words, "--config", router.agent.CONFIG_FILE], check=False)


def exits(router):
    return {each["gateway"]: each for each in status(router).get("exits", [])}


def status(router):
    return router.agent.status() or {"problems": [], "routes": {}, "uplink": {}, "role": None}


def wait_for_problem(lab, router, words):
    def named():
        return next((problem for problem in status(router)["problems"] if words in problem), None)

    return lab.wait_for(named, f"{router.name} to report {words!r}")


def reload(lab, router, **changes):
    before = router.agent.log().count("reloaded")
    router.agent.reload(**changes)
    lab.wait_for(lambda: router.agent.log().count("reloaded") > before, f"{router.name} to reload")


def listing(router, what):
    """`ip WHAT` for both families."""
    shown = router.run(f"ip -j -4 {what}; ip -j -6 {what}").stdout
    return [entry for line in shown.splitlines() for entry in json.loads(line)]


def ours(router):
    """The agent's routes and rules, in no order."""
    entries = listing(router, "route show table all") + listing(router, "-d rule")
    return sorted(json.dumps(entry) for entry in entries if entry.get("protocol") == PROTOCOL)


def sysctl(router, name):
    return int(router.run(f"cat /proc/sys/net/{name}").stdout)


def pings(router, address, prefix=""):
    return router.run(f"{prefix} ping -c1 -W0.5 {address}", check=False).returncode == 0


def add_client(router, network="10.99.200"):
    """A host on a LAN of the router's, which the router announces. Run commands there with IN_CLIENT."""
    router.run(
        f"""set -e
        ip netns add client
        ip link add lan type veth peer name eth0 netns client
        ip address add {network}.1/24 dev lan
        ip link set lan up
        {IN_CLIENT} ip address add {network}.2/24 dev eth0
        {IN_CLIENT} ip link set eth0 up
        {IN_CLIENT} ip route add default via {network}.1"""
    )
    router.agent.configure(announce=[*router.agent.config["announce"], f"{network}.0/24"])


def count_packets(container, hook, match):
    """Start counting, and return the function that reads the count."""
    container.batch(
        "nft",
        [
            "add table inet test",
            "add counter inet test seen",
            f"add chain inet test watch {{ type filter hook {hook} priority -400; }}",
            f"add rule inet test watch {match} counter name seen",
        ],
    )

    def read():
        shown = json.loads(container.run("nft -j list counter inet test seen").stdout)
        return shown["nftables"][-1]["counter"]["packets"]

    return read
