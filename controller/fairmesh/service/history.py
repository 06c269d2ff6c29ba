"""The last day: a sample of the mesh for each minute, and events."""

import asyncio
import json
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from statistics import fmean
from typing import Any

from fairmesh.service.controller import Controller
from fairmesh.service.events import Event, events_between, snapshot
from fairmesh.service.figures import gateway_figures, mesh_figures
from fairmesh.service.store import StoreError

log = logging.getLogger(__name__)

KEPT_S = 86400
SAMPLE_S = 60
LOOK_EVERY_S = 2.0
MOST_EVENTS = 1000

Record = dict[str, Any]


class History:
    """Times are seconds since 1970."""

    def __init__(self, controller: Controller, clock: Callable[[], float] = time.time) -> None:
        self._controller = controller
        self._now = clock
        self._last = snapshot(controller)
        self._minute = 0
        self._looks: list[Record] = []
        self._unsaved = [(clock(), Event("notice", "The controller started"))]

    async def run(self) -> None:
        is_failing = False
        while True:
            try:
                self.look()
                is_failing = False
            except StoreError as error:
                if not is_failing:
                    log.warning("the history is not saved: %s", error)
                is_failing = True
            await asyncio.sleep(LOOK_EVERY_S)

    def look(self) -> None:
        now, before = self._now(), self._last
        self._last = snapshot(self._controller, before)
        self._unsaved += [(now, event) for event in events_between(before, self._last)]
        del self._unsaved[:-MOST_EVENTS]
        minute = int(now // SAMPLE_S * SAMPLE_S)
        try:
            if self._unsaved or minute != self._minute:
                self.save()
        finally:
            if minute != self._minute:
                self._minute, self._looks = minute, []
        if self._controller.broker_connected and (live := self._controller.live()):
            self._looks.append(mesh_figures(live) | {"gateways": gateway_figures(live)})

    def save(self) -> None:
        oldest = self._now() - KEPT_S
        with self._controller.store.transaction() as db:
            rows = [(at, *event) for at, event in self._unsaved]
            db.executemany("INSERT INTO events VALUES (NULL, ?, ?, ?)", rows)
            if self._looks:
                sample = self._minute, json.dumps(_summed_up(self._looks))
                db.execute("INSERT OR REPLACE INTO samples VALUES (?, ?)", sample)
            db.execute("DELETE FROM samples WHERE at < ?", (oldest,))
            surplus = "DELETE FROM events WHERE at < ? OR id <= (SELECT max(id) FROM events) - ?"
            db.execute(surplus, (oldest, MOST_EVENTS))
        self._unsaved = []

    def last_day(self) -> Record:
        """The oldest first. The present minute is included as far as it has come."""
        now = self._now()
        with self._controller.store.transaction() as db:
            rows = db.execute("SELECT * FROM samples WHERE at BETWEEN ? AND ?", (now - KEPT_S, now))
            samples = {at: json.loads(document) for at, document in rows}
            events = db.execute(
                "SELECT at, kind, text FROM events WHERE at >= ? ORDER BY id", (now - KEPT_S,)
            )
            happened = [{"at": at, "kind": kind, "text": text} for at, kind, text in events]
        if self._looks:
            samples[self._minute] = _summed_up(self._looks)
        return {
            "now": now,
            "sample_s": SAMPLE_S,
            "samples": [{"at": at, **sample} for at, sample in sorted(samples.items())],
            "events": happened,
        }


def _summed_up(looks: list[Record]) -> Record:
    """The worst service level, and the mean of each rate."""
    traffic_mbps: dict[str, float] = defaultdict(float)
    for gateway in (gateway for look in looks for gateway in look["gateways"]):
        traffic_mbps[gateway["id"]] += gateway["traffic_mbps"] / len(looks)
    levels: Iterable[float] = filter(None, (look["service_level"] for look in looks))
    return {
        "service_level": min(map(_rounded, levels), default=None),
        "demand_mbps": _rounded(fmean(look["demand_mbps"] for look in looks)),
        "traffic_mbps": {id_: _rounded(mbps) for id_, mbps in sorted(traffic_mbps.items())},
    }


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
