"""One router's whole protocol, behind the few calls that a driver makes.

Each call takes the time in seconds, on any clock that never steps, and returns effects to carry out in order.
After each, `deadline` says when `tick` is next due.
"""

from fairmesh_agent.protocol.attachment import Attachment
from fairmesh_agent.protocol.base.effects import Effect, NextHop
from fairmesh_agent.protocol.base.settings import Guidance, Interface, Randomness, Settings, Traffic
from fairmesh_agent.protocol.context import Context, Timer
from fairmesh_agent.protocol.demand import DemandMeter
from fairmesh_agent.protocol.describe import describe
from fairmesh_agent.protocol.downlink import Downlink
from fairmesh_agent.protocol.episodes import Episodes
from fairmesh_agent.protocol.handshake import Handshake
from fairmesh_agent.protocol.links import Links
from fairmesh_agent.protocol.neighbour import Neighbour, Parting
from fairmesh_agent.protocol.preference import Preference
from fairmesh_agent.protocol.status import Status
from fairmesh_agent.protocol.steering import Steering
from fairmesh_agent.protocol.tree import Tree
from fairmesh_agent.protocol.wire.messages import (
    Answer,
    Claim,
    Doubt,
    Label,
    Leave,
    Load,
    Message,
    Offer,
    Report,
    Request,
    Retraction,
    Tally,
    Verdict,
    Withdrawal,
)

_BATCH_S = 0.025
"""What is not urgent gathers for this long, so that it shares packets."""
_BUSY_MEMORY_S = 3.0


class Router:
    def __init__(self, settings: Settings, rng: Randomness, now: float) -> None:
        self.context = context = Context(settings, rng, now)
        self.links = Links(context, self)
        self.steering = Steering()
        self.tree = Tree(context, self.links, self.steering)
        self.downlink = Downlink(context, self.links)
        self.handshake = Handshake(context, self.tree, self.downlink)
        self.preference = Preference(context, self.tree, self.steering)
        self.attachment = Attachment(
            context, self.tree, self.handshake, self.downlink, self.preference, self.steering
        )
        self.episodes = Episodes(
            context, self.links, self.tree, self.steering, self.attachment, self.preference
        )
        self._meter = DemandMeter(now)
        self._busy_until = now
        self._probed: Neighbour | None = None
        self._batch_due = self._loads_changed = False
        self._batch_timer = Timer(context, self._on_batch_timer)
        self._update_demand()
        self.downlink.announce()

    @property
    def deadline(self) -> float:
        return self.context.deadline()

    @property
    def parent_hop(self) -> NextHop | None:
        return default if isinstance(default := self.attachment.default, NextHop) else None

    @property
    def at_rest(self) -> bool:
        """Nothing but beacons and probes will happen until something changes."""
        return self.episodes.at_rest and self.handshake.asking is None

    def status(self, now: float) -> Status:
        self.context.now = now
        return describe(self)

    # What a driver calls.

    def resume(self, via: NextHop | None, now: float) -> list[Effect]:
        """Call first if the kernel still has an earlier run's routes, `via` being its default.

        Neighbours then keep their routes through this router, and it looks for the same parent first.
        """
        self.context.now = now
        self.links.resume()
        self.handshake.newcomer_until = now
        self.attachment.resume(via)
        return self._finish()

    def interface_up(self, interface: Interface, now: float) -> list[Effect]:
        self.context.now = now
        self.links.open(interface)
        return self._finish()

    def interface_down(self, name: str, now: float) -> list[Effect]:
        self.context.now = now
        self.links.close(name)
        return self._finish()

    def receive(self, packet: bytes, source: NextHop, multicast: bool, now: float) -> list[Effect]:
        self.context.now = now
        self.links.receive(packet, source, multicast)
        return self._finish()

    def tick(self, now: float) -> list[Effect]:
        self.context.now = now
        self.context.fire_timers()
        return self._finish()

    def set_uplink(self, healthy: bool, now: float) -> list[Effect]:
        self.context.now = now
        self.attachment.uplink_healthy = healthy
        return self._review()

    def set_link_capacity(self, neighbour: NextHop, capacity_mbps: float, now: float) -> list[Effect]:
        self.context.now = now
        if port := self.links.ports.get(neighbour.interface):
            port.set_rate(neighbour.address, capacity_mbps)
        return self._finish()

    def observe(self, traffic: Traffic, now: float) -> list[Effect]:
        self.context.now = now
        if traffic.parent_link_busy:
            self._busy_until = now + _BUSY_MEMORY_S
        # Both directions take the same airtime, so they add up.
        rate_mbps = traffic.own_up_mbps + traffic.own_down_mbps
        saturation = self.tree.offer.saturation if self.tree.offer else 0.0
        if (
            self._meter.sample(rate_mbps, saturation, self.episodes.round is not None, now)
            and self._update_demand()
        ):
            self.episodes.review()
        return self._finish()

    def reconfigure(self, settings: Settings, now: float) -> list[Effect]:
        self.context.now = now
        old, self.context.settings = self.context.settings, settings
        if (old.announce, old.accept, old.protect) != (settings.announce, settings.accept, settings.protect):
            self.downlink.reconfigure()
        self._update_demand()
        return self._review()

    def guide(self, guidance: Guidance, now: float) -> list[Effect]:
        self.context.now = now
        self.preference.guidance = guidance
        return self._review()

    def stop(self, now: float) -> list[Effect]:
        """Tell the neighbours, so that they reroute at once. The router must not be used afterwards."""
        self.context.now = now
        self.links.say_farewell()
        return self._finish()

    # What the links report.

    def on_neighbour(self, neighbour: Neighbour) -> None:
        self.tree.greet(neighbour)
        self.on_capacity()

    def on_parting(self, neighbour: Neighbour, parting: Parting) -> None:
        self.tree.children.pop(neighbour, None)
        self.tree.changed = self.context.hurry = True
        self.downlink.on_parting(neighbour, parting)
        self.attachment.on_parting(neighbour, parting)
        self.episodes.on_links_changed(parted=neighbour)

    def on_capacity(self) -> None:
        self.tree.changed = True
        self.episodes.on_links_changed()
        self.attachment.reconsider()

    def on_message(self, neighbour: Neighbour, message: Message) -> None:
        match message:
            case Label() | Report() | Tally():
                self.episodes.on_mail(neighbour, message)
            case Verdict():
                self.episodes.on_verdict(neighbour, message)
            case Offer() | Retraction():
                self.attachment.on_offer(neighbour, message)
            case Claim():
                self.downlink.on_claim(neighbour, message)
            case Withdrawal():
                self.downlink.on_withdrawal(neighbour.hop, message.prefix)
            case Doubt():
                self.downlink.on_doubt(message.prefix)
            case Load() | Leave():
                self.tree.on_load(neighbour, message)
                self._loads_changed = self.steering.verdict is not None
                self.attachment.reconsider()
            case Request():
                self.handshake.on_request(neighbour, message)
            case Answer():
                self.handshake.on_answer(message)

    # After each call.

    def _update_demand(self) -> bool:
        tree, configured_mbps = self.tree, self.context.settings.demand_mbps
        old = tree.demand_mbps, tree.carried_mbps
        tree.demand_mbps = self._meter.demand_mbps if configured_mbps is None else configured_mbps
        tree.carried_mbps = self._meter.carried_mbps
        tree.changed |= old != (tree.demand_mbps, tree.carried_mbps)
        if old[0] != tree.demand_mbps:
            self.attachment.reconsider()
        return old[0] != tree.demand_mbps

    def _review(self) -> list[Effect]:
        self.tree.changed = True
        self.attachment.review_role()
        self.episodes.review()
        return self._finish()

    def _on_batch_timer(self) -> None:
        self._batch_due = True

    def _finish(self) -> list[Effect]:
        context, tree, links = self.context, self.tree, self.links
        batch, self._batch_due = self._batch_due, False
        if batch or context.hurry or self._loads_changed:
            self._loads_changed = False
            tree.refresh()
            self.attachment.follow_path()
            self.downlink.tell()
            self.episodes.lead_if_wanted()
        if batch and self.episodes.changed:
            tree.refresh()
            self.episodes.advance()
        if self.handshake.holds_confirmations:
            self.downlink.tell()
            self.handshake.pass_confirmations()
        if batch or links.urgent:
            links.flush(everything=batch)
        if context.hurry or tree.changed or links.waiting or self.downlink.changed or self.episodes.changed:
            self._batch_timer.within(_BATCH_S)
        self._probe_parent()
        context.hurry = False
        effects, context.effects = context.effects, []
        return effects

    def _probe_parent(self) -> None:
        wanted = self.tree.parent if self.context.now < self._busy_until else None
        if wanted is not self._probed:
            for neighbour, busy in ((self._probed, False), (wanted, True)):
                if neighbour:
                    neighbour.set_busy(busy)
            self._probed = wanted
