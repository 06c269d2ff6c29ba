"""The controller's connection to the broker."""

import asyncio
import logging
import math

import aiomqtt

from fairmesh.service.controller import Controller
from fairmesh_agent.config import Broker
from fairmesh_agent.control import broker, wire

log = logging.getLogger(__name__)

CHALLENGE_EVERY_S = 300.0
REPEAT_CHALLENGE_S = 5.0
COMPLAIN_EVERY_S = 60.0
LONGEST_PAUSE_S = 5.0


class Link:
    def __init__(self, controller: Controller, config: Broker) -> None:
        self._controller = controller
        self._config = config
        self._topics = wire.Topics(config.topic)
        self._challenged_at = -math.inf
        self._complained_at: dict[str, float] = {}
        self._challenge_missed = False
        self._on_trial: dict[str, None] = {}
        self._pending: dict[str, None] = {}
        """Routers that await an order, each once, in the order of their coming."""
        self._receipts: dict[str, bytes] = {}
        self._work = asyncio.Event()

    async def run(self) -> None:
        failures = 0
        while True:
            try:
                await self._converse()
            except* (aiomqtt.MqttError, OSError) as failure:
                failures = 0 if self._controller.broker_connected else failures
                if not failures:
                    log.warning("no connection to %s, trying on: %s", self._config, broker.cause_of(failure))
            finally:
                self._controller.broker_connected = False
            await asyncio.sleep(broker.pause_s(failures, LONGEST_PAUSE_S))
            failures += 1

    async def _converse(self) -> None:
        async with broker.client_for(
            self._config, f"{self._config.topic}-controller", self._receive
        ) as client:
            await client.subscribe([(self._topics.of_all("report"), 0), (self._topics.of_all("will"), 0)])
            log.info("connected to %s", self._config)
            self._controller.broker_connected, self._controller.connected_at = True, self._controller.now()
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._renew_challenges(client))
                tasks.create_task(self._push_rollouts())
                tasks.create_task(self._send(client))
                await broker.until_disconnected(client)

    def _receive(self, topic: str, payload: bytes) -> None:
        inventory, now = self._controller.inventory, self._controller.now()
        node_id, kind = self._topics.split(topic)
        if kind == "will":
            inventory.take_will(node_id, payload, now)
        if kind != "report":  # amqtt also sends retained messages that only others subscribed to
            return
        try:
            router = inventory.take_report(node_id, payload, now)
        except wire.RefusedError as refusal:
            if refusal.reason != "replayed":
                self._complain(node_id, refusal.reason, now)
            elif now > self._challenged_at + REPEAT_CHALLENGE_S:
                self._challenge_missed = True
                self._work.set()
        else:
            if router.report.wants_receipt:
                self._receipts[node_id] = router.receipt()
                self._work.set()
            self._enqueue(node_id)

    def _enqueue(self, node_id: str) -> None:
        if campaign := self._controller.campaign:
            state = campaign.note(self._controller.inventory.routers[node_id])
            if state in ("pending", "trial"):
                (self._pending if state == "pending" else self._on_trial)[node_id] = None
                self._work.set()

    async def _push_rollouts(self) -> None:
        """A new one does not wait for the next reports: it answers the last."""
        while True:
            await self._controller.rollout_begun.wait()
            self._controller.rollout_begun.clear()
            for node_id in self._controller.live():
                self._enqueue(node_id)

    async def _send(self, client: aiomqtt.Client) -> None:
        """Trials are confirmed before more begin, so that none runs out because we are busy."""
        controller = self._controller
        while True:
            if self._challenge_missed:
                await self._challenge(client)
            elif queue := self._on_trial or self._pending:
                del queue[node_id := next(iter(queue))]
                router = controller.inventory.routers.get(node_id)
                if order := router and controller.order_for(router):
                    controller.orders_sent += 1
                    await broker.publish(client, self._topics.of(node_id, "order"), order)
            elif self._receipts:
                node_id, receipt = self._receipts.popitem()
                await broker.publish(client, self._topics.of(node_id, "order"), receipt)
            else:
                self._work.clear()
                await self._work.wait()

    async def _renew_challenges(self, client: aiomqtt.Client) -> None:
        is_first = True
        while True:
            self._controller.inventory.renew_challenge(ask_for_reports=is_first)
            await self._challenge(client)
            is_first = False
            await asyncio.sleep(CHALLENGE_EVERY_S)

    async def _challenge(self, client: aiomqtt.Client) -> None:
        self._challenged_at, self._challenge_missed = self._controller.now(), False
        await broker.publish(
            client, self._topics.challenge, self._controller.inventory.challenge, retain=True
        )

    def _complain(self, node_id: str, reason: str, now: float) -> None:
        if now > self._complained_at.get(reason, -math.inf) + COMPLAIN_EVERY_S:
            self._complained_at[reason] = now
            why = "its key is not the one that `fairmesh enroll` gives" if reason == "bad_mac" else reason
            log.warning("a report from %.40r was dropped: %s", node_id, why)
