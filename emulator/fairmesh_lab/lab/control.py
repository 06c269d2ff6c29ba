"""A broker and a controller that the agents reach through the mesh: at the Internet host, or at a router."""

import secrets
import sys
from collections.abc import Sequence
from typing import Any

from fairmesh.network import Network
from fairmesh.network.files import network_text
from fairmesh.service.client import Client, ControllerError
from fairmesh_agent.control.wire import router_key
from fairmesh_lab.lab.broker import broker_for
from fairmesh_lab.lab.errors import LabError, LabTimeoutError
from fairmesh_lab.lab.mesh import Lab

BROKER_PORT, HTTP_PORT, METRICS_PORT = 1883, 8470, 9469
_STATE_DIR = "/run/controller"
_BROKER_CONFIG = "/run/broker.conf"


class ControlPlane:
    """Make it before the agents start. Keywords go into each agent's [controller] table."""

    def __init__(
        self,
        lab: Lab,
        *,
        flags: Sequence[str] = (),
        local_port: int = 0,
        at: str | None = None,
        **settings: Any,
    ) -> None:
        self._lab = lab
        host, address = lab.host(at)
        self.key, token = secrets.token_bytes(32), secrets.token_hex(32)
        state_dir = host.path(_STATE_DIR)
        state_dir.mkdir(0o700)
        self.token_file = state_dir / "token"
        self.token_file.write_text(token)
        (state_dir / "control.key").write_text(self.key.hex())
        (state_dir / "network.json").write_text(network_text(lab.network), "utf-8", "backslashreplace")

        url = f"mqtt://{address}:{BROKER_PORT}"
        for router in lab.routers.values():
            key = router_key(self.key, router.agent.config["node_id"]).hex()
            router.agent.configure(
                controller={"broker": url, "key": key, **settings},
                metrics={"listen": f"{router.address[4]}:{METRICS_PORT}"},
            )
        command, config = broker_for(address, BROKER_PORT)
        host.path(_BROKER_CONFIG).write_text(config)
        self.broker = lab.serve("broker", [*command, _BROKER_CONFIG], BROKER_PORT, at=at)
        command = [sys.executable, "-m", "fairmesh", "controller", "--broker", url, "--state-dir", _STATE_DIR]
        command += ["--network", f"{_STATE_DIR}/network.json", "--listen", f"{address}:{HTTP_PORT}", *flags]
        self.controller = lab.serve("controller", command, HTTP_PORT, at=at)
        try:
            port = lab.forward(HTTP_PORT, local_port, at=at)
        except LabError:
            port = lab.forward(HTTP_PORT, at=at)
        self.url = f"http://127.0.0.1:{port}"
        self.client = Client(self.url, token)

    def status(self) -> dict[str, Any] | None:
        """None while the controller does not answer."""
        try:
            return dict(self.client.get("status"))
        except ControllerError:
            return None

    def wait_until_reporting(self, routers: int | None = None, timeout_s: float = 90.0) -> None:
        """Until so many, or all, report that they have a way to the Internet."""
        wanted = len(self._lab.routers) if routers is None else routers

        def all_there() -> bool:
            status = self.status()
            return bool(status and status["mesh"]["gateway"] + status["mesh"]["attached"] >= wanted)

        self._lab.wait_for(all_there, f"{wanted} routers to report", timeout_s=timeout_s, every_s=0.25)

    def wait_until_links_are_known(self, network: Network | None = None, timeout_s: float = 30.0) -> bool:
        """Whether the controller came to see just these links in time. A very lossy one may never come up."""
        expected = network or self._lab.network

        def all_known() -> bool:
            seen = Network(**self.client.get("network"))
            return (len(seen.nodes), len(seen.arcs())) == (len(expected.nodes), len(expected.arcs()))

        try:
            return self._lab.wait_for(all_known, "every link", timeout_s=timeout_s, every_s=0.25)
        except LabTimeoutError:
            return False

    def plan(self, planner: str, time_limit_s: float = 10.0, **settings: Any) -> dict[str, Any]:
        """The stored plan's `id`, the `plan`, and the `network` that it was made on."""
        request = {"planner": planner, "time_limit_s": time_limit_s, "settings": settings}
        return dict(self.client.post("plans", request, time_limit_s))

    def apply(self, plan: int | dict[str, Any]) -> dict[str, Any]:
        return dict(self.client.post("apply", {"plan": plan}))

    def wait_until_rolled_out(self, timeout_s: float = 120.0, *, confirmed: int = 0) -> dict[str, Any]:
        """A roll-out finishes without routers that are silent just then, so say how many must confirm."""

        def finished() -> dict[str, Any] | None:
            rollout = (self.status() or {}).get("rollout")
            done = rollout and rollout["finished"] and rollout["routers"]["confirmed"] >= confirmed
            return rollout if done else None

        return self._lab.wait_for(finished, "the roll-out to finish", timeout_s=timeout_s, every_s=0.25)
