"""What the routers on a channel tell each other of their use of it."""

from typing import Annotated, NamedTuple

MAX_SENDERS = 20
MAX_RECEIVED = 6
MAX_RADIOS = 16
"""With these, a `Distance` fits in one packet. The busiest are named."""


class Sent(NamedTuple):
    """The share of each second in which a router sends on a channel."""

    router_id: int
    channel_id: int
    airtime: float


Senders = Annotated[tuple[Sent, ...], MAX_SENDERS]


class Airtime(NamedTuple):
    """Of one forest, or as a message of its own, of the traffic at this moment."""

    sent: Senders = ()
    """By the sender of this, and by its neighbours."""
    received: Annotated[tuple[Sent, ...], MAX_RECEIVED] = ()
    """What others send to it."""


class RadioState(NamedTuple):
    router_id: int
    channel_id: int
    level: float
    weight: float
    """These two are of the shadow forest. The weight is 0 while the radio is idle, as it limits nothing."""
    price: float


class RoundAir(NamedTuple):
    live: Airtime
    shadow: Airtime
    priced: Senders
    """What the sender itself sent in the last round's priced tree."""
    radios: Annotated[tuple[RadioState, ...], MAX_RADIOS]
    has_neighbours: bool
    """Theirs are added once all have been heard from."""
