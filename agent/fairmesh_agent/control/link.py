"""The agent's connection to the broker."""

import asyncio
import logging
import random

import aiomqtt

from fairmesh_agent.control import broker, wire
from fairmesh_agent.control.follower import Follower
from fairmesh_agent.control.messages import Will
from fairmesh_agent.control.receipts import ASK_AGAIN_S, Receipts

log = logging.getLogger(__name__)

BURST_REPORTS = 10
"""Changes are reported at once, but in the long run at most twice in an interval."""
SHORTEST_GAP_S = 0.2
ON_TRIAL_INTERVAL_S = 2.0
SPREAD_S = 2.0
CHALLENGE_WAIT_S = 2.0
STEADY_S = 5.0


class Link:
    def __init__(self, follower: Follower) -> None:
        self._follower = follower
        self._topics = wire.Topics(follower.config.broker.topic)
        self._now = asyncio.get_running_loop().time
        self._challenge = b""
        self._challenged = asyncio.Event()
        self._connection = 0
        self._credit, self._credited_at = float(BURST_REPORTS), self._now()

    async def run(self) -> None:
        follower, failures = self._follower, 0
        while True:
            began_at, way_out = self._now(), follower.way_out
            try:
                await self._converse(way_out)
            except* (aiomqtt.MqttError, OSError, ValueError) as failure:
                problem = f"no connection to {follower.config.broker}: {broker.cause_of(failure)}"
                if follower.link_problem is None or follower.connected:
                    log.info("%s; routing goes on", problem)
                follower.link_problem = problem
            finally:
                was_steady = follower.connected and self._now() - began_at > STEADY_S
                follower.connected = False
            failures = 0 if was_steady or follower.way_out != way_out else failures + 1
            await self._pause(broker.pause_s(failures))

    async def _pause(self, seconds: float) -> None:
        """A new way out is worth trying at once."""
        way_out, ends_at = self._follower.way_out, self._now() + seconds
        while self._now() < ends_at and self._follower.way_out == way_out:
            await asyncio.sleep(min(broker.FIRST_PAUSE_S, ends_at - self._now()))

    async def _converse(self, way_out: object) -> None:
        follower, config, node_id = self._follower, self._follower.config, self._follower.node_id
        self._connection += 1
        last_words = wire.seal(config.keys[0], "will", Will(follower.trial.session, self._connection))
        will = aiomqtt.Will(self._topics.of(node_id, "will"), last_words)
        identifier = f"{config.broker.topic}-router-{node_id}"
        # Reading the system's certificates takes a small router a second.
        tls = await asyncio.to_thread(broker.tls_context, config.broker)
        async with broker.client_for(config.broker, identifier, self._receive, will, tls) as client:
            self._challenged.clear()
            await client.subscribe([(self._topics.of(node_id, "order"), 0), (self._topics.challenge, 0)])
            if follower.link_problem or self._connection == 1:
                log.info("connected to %s", config.broker)
            follower.connected, follower.link_problem = True, None
            follower.receipts = Receipts(config.report_interval_s)
            async with asyncio.TaskGroup() as tasks:
                listening = tasks.create_task(broker.until_disconnected(client))
                await broker.wait_for_event(self._challenged, CHALLENGE_WAIT_S)
                while follower.way_out == way_out:
                    await self._report(client)
                listening.cancel()

    def _receive(self, topic: str, payload: bytes) -> None:
        if topic != self._topics.challenge:
            self._follower.receive(payload)
            self._note_hearing()
        elif len(payload) == wire.CHALLENGE_BYTES:
            is_new_controller = payload[: wire.BOOT_BYTES] != self._challenge[: wire.BOOT_BYTES]
            if is_new_controller and self._follower.trial.sequence:
                asyncio.get_running_loop().call_later(random.uniform(0, SPREAD_S), self._follower.news.set)
            self._challenge = payload
            self._challenged.set()

    async def _report(self, client: aiomqtt.Client) -> None:
        """Send one, and wait until the next is due."""
        follower, config = self._follower, self._follower.config
        follower.news.clear()
        payload = wire.seal(config.keys[0], "report", follower.report(self._challenge, self._connection))
        await broker.publish(client, self._topics.of(follower.node_id, "report"), payload)
        self._note_hearing()

        now, refill_s = self._now(), config.report_interval_s / 2
        earned = (now - self._credited_at) / refill_s
        self._credit = max(min(self._credit + earned, BURST_REPORTS) - 1, 0.0)
        self._credited_at = now
        interval_s = config.report_interval_s * random.uniform(0.95, 1.05)
        if follower.trial.phase in ("applying", "trial"):
            interval_s = min(interval_s, ON_TRIAL_INTERVAL_S)
        await asyncio.sleep(max(SHORTEST_GAP_S, (1 - self._credit) * refill_s))
        await broker.wait_for_event(follower.news, now + min(interval_s, ASK_AGAIN_S) - self._now())
        if not follower.receipts.awaited:
            await broker.wait_for_event(follower.news, now + interval_s - self._now())

    def _note_hearing(self) -> None:
        follower = self._follower
        if not follower.connected:
            return
        problem = self._why_unheard() if follower.receipts.heard is False else None
        if problem != follower.link_problem:
            log.log(logging.WARNING if problem else logging.INFO, "%s", problem or "the controller answers")
            follower.link_problem = problem

    def _why_unheard(self) -> str:
        config, node_id = self._follower.config.broker, self._follower.node_id
        user = config.username or "anonymous users"
        if not self._challenge:
            return (
                f"no controller is heard at {config}: start it, give it the topic {config.topic}, "
                f"and let {user} read {self._topics.challenge} in the broker's ACL"
            )
        report, order = (self._topics.of(node_id, kind) for kind in ("report", "order"))
        return (
            f"the controller does not answer our reports: if it runs, let {user} write {report} and read "
            f"{order} in the broker's ACL, and compare our key with `fairmesh enroll {node_id}`"
        )
