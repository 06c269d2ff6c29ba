"""The controller's connection to the broker."""

import asyncio
import logging
import math

import aiomqtt

from fairmesh.service.controller import Controller
from fairmesh.service.inventory import Router
from fairmesh_agent.config import Broker
from fairmesh_agent.control import broker, wire

log = logging.getLogger(__name__)

CHALLENGE_EVERY_S = 300.0
REPEAT_CHALLENGE_S = 5.0
COMPLAIN_EVERY_S = 60.0
LONGEST_PAUSE_S = 5.0
MOST_QUEUED = 10_000


class Link:
    def __init__(self, controller: Controller, config: Broker) -> None:
        self._controller = controller
        self._config = config
        self._topics = wire.Topics(config.topic)
        self._challenged_at = -math.inf
        self._complained_at: dict[str, float] = {}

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
        async with broker.client_for(self._config, f"{self._config.topic}-controller", MOST_QUEUED) as client:
            await client.subscribe([(self._topics.of_all("report"), 0), (self._topics.of_all("will"), 0)])
            log.info("connected to %s", self._config)
            self._controller.broker_connected = True
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._renew_challenges(client))
                tasks.create_task(self._push_rollouts(client))
                async for message in client.messages:
                    await self._receive(client, message)

    async def _renew_challenges(self, client: aiomqtt.Client) -> None:
        is_first = True
        while True:
            self._controller.inventory.renew_challenge(ask_for_reports=is_first)
            await self._challenge(client)
            is_first = False
            await asyncio.sleep(CHALLENGE_EVERY_S)

    async def _challenge(self, client: aiomqtt.Client) -> None:
        self._challenged_at = self._controller.now()
        await client.publish(self._topics.challenge, self._controller.inventory.challenge, retain=True)

    async def _push_rollouts(self, client: aiomqtt.Client) -> None:
        """A new one does not wait for the next reports: it answers the last."""
        controller = self._controller
        while True:
            await controller.rollout_begun.wait()
            controller.rollout_begun.clear()
            for node_id in controller.live():
                await self._answer(client, controller.inventory.routers[node_id])

    async def _receive(self, client: aiomqtt.Client, message: aiomqtt.Message) -> None:
        inventory, now = self._controller.inventory, self._controller.now()
        (node_id, kind), payload = self._topics.split(message.topic.value), broker.payload_of(message)
        if kind == "will":
            inventory.take_will(node_id, payload, now)
            return
        try:
            router = inventory.take_report(node_id, payload, now)
        except wire.RefusedError as refusal:
            if refusal.reason != "replayed":
                self._complain(node_id, refusal.reason, now)
            elif now > self._challenged_at + REPEAT_CHALLENGE_S:  # the router may have missed it
                await self._challenge(client)
            return
        await self._answer(client, router)

    async def _answer(self, client: aiomqtt.Client, router: Router) -> None:
        if order := self._controller.order_for(router):
            self._controller.orders_sent += 1
            await client.publish(self._topics.of(router.id, "order"), order)

    def _complain(self, node_id: str, reason: str, now: float) -> None:
        if now > self._complained_at.get(reason, -math.inf) + COMPLAIN_EVERY_S:
            self._complained_at[reason] = now
            why = "its key is not the one that `fairmesh enroll` gives" if reason == "bad_mac" else reason
            log.warning("a report from %.40r was dropped: %s", node_id, why)
